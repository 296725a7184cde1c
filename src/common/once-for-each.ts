/** Works out the result for an object once, and keeps it for as long as that object lives. The object must not change. */
export function onceForEach<Input extends object, Result>(work: (input: Input) => Result): (input: Input) => Result {
  const results = new WeakMap<Input, Result>();
  return (input) => {
    const known = results.get(input);
    if (known !== undefined) return known;
    const result = work(input);
    results.set(input, result);
    return result;
  };
}
