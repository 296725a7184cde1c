const BROKEN_ESCAPE = /%(?![\da-f]{2})/i;

/** Decodes each escape to its byte, once. A `%` that starts no escape stays. */
export function percentDecode(text: string): string {
  let decoded = '';
  let copied = 0;
  for (let at = text.indexOf('%'); at >= 0; at = text.indexOf('%', at + 1)) {
    const byte = (hexDigit(text.charCodeAt(at + 1)) << 4) | hexDigit(text.charCodeAt(at + 2));
    if (byte < 0) continue;
    decoded += text.slice(copied, at) + String.fromCharCode(byte);
    copied = at + 3;
  }
  return copied === 0 ? text : decoded + text.slice(copied);
}

/** Whether a `%` is not followed by two hex digits. */
export function hasBrokenEscape(text: string): boolean {
  return text.includes('%') && BROKEN_ESCAPE.test(text);
}

function hexDigit(code: number): number {
  if (code >= 0x30 && code <= 0x39) return code - 0x30;
  const lower = code | 0x20;
  return lower >= 0x61 && lower <= 0x66 ? lower - 0x57 : -1;
}
