/** Whether a field has this name, given in lower case. It makes no string, as `toLowerCase` would. */
export function isNamed(name: string, lowerCase: string): boolean {
  if (name.length !== lowerCase.length) return false;
  for (let i = name.length - 1; i >= 0; i--) {
    const code = name.charCodeAt(i);
    if ((code >= 0x41 && code <= 0x5a ? code + 0x20 : code) !== lowerCase.charCodeAt(i)) return false;
  }
  return true;
}
