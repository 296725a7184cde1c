/** The beginning and the end of each request and hook call on a shard, in order of time. */
function stepsOf(shard, runs, hooks) {
  const requests = runs.filter((run) => run.shard === shard).map((run) => ({ ...run, kind: 'request' }));
  const calls = hooks.filter(({ shards }) => shards.includes(Number(shard)));
  return [...requests, ...calls]
    .flatMap((note) => [
      { step: `${note.kind} begins`, at: note.start, note },
      { step: `${note.kind} ends`, at: note.end ?? Infinity, note },
    ])
    .sort((first, second) => first.at - second.at);
}

function followShard(shard, steps) {
  // A member holds a shard from the beginning of `acquire` to the end of `release`, and may serve it between the two calls.
  const [holding, serving] = [new Set(), new Set()];
  const faults = [];
  for (const { step, note } of steps) {
    const { member } = note;
    const fault = (what) => faults.push({ shard, fault: `${step} ${what}`, ...note });
    if (step === 'acquire begins') {
      const rival = [...holding].find((other) => other !== member);
      if (rival) fault(`before ${rival} has released`);
      holding.add(member);
    } else if (step === 'acquire ends') serving.add(member);
    else if (step === 'release begins') serving.delete(member);
    else if (step === 'release ends') holding.delete(member);
    else if (!serving.has(member)) fault('before acquire or after release');
  }
  return faults;
}

/**
 * What broke the order on any shard that had a request: the last request at the old owner, `release` there, `acquire` at
 * the new owner, the first request there. A hook may be repeated.
 */
export function outOfOrder(runs, hooks) {
  const shards = new Set(runs.map(({ shard }) => shard));
  return [...shards].flatMap((shard) => followShard(shard, stepsOf(shard, runs, hooks)));
}
