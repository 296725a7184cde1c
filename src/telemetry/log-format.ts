const COLOURS: Readonly<Record<string, number>> = { trace: 2, debug: 2, info: 32, warn: 33, error: 31, fatal: 31 };
const DIM = 2;
/** What could move a terminal's cursor, start a false line or turn the text around. */
const UNPRINTABLE = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;

function escapeUnprintable(text: string): string {
  return text.replace(UNPRINTABLE, (character) =>
    character === '\n' ? '\\n' : `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** One JSON line of pino's, for a person to read. */
export function prettyLine(json: string, colour: boolean): string {
  const { level, time, msg = '', pid: _pid, hostname: _hostname, err, ...fields } = JSON.parse(json);
  const paint = (code: number | undefined, text: string) => (colour ? `\x1b[${code ?? 0}m${text}\x1b[0m` : text);
  const at = new Date(time);
  const clock = `${at.toTimeString().slice(0, 8)}.${String(at.getMilliseconds()).padStart(3, '0')}`;
  const stack = typeof err?.stack === 'string' ? (err.stack as string).split('\n') : [];
  const pairs = Object.entries(stack.length > 0 || err === undefined ? fields : { ...fields, err }).map(
    ([name, value]) => {
      const text = typeof value === 'string' && /^[^\s"=]+$/.test(value) ? value : JSON.stringify(value);
      return paint(DIM, `${escapeUnprintable(name)}=`) + escapeUnprintable(text);
    },
  );
  const label = paint(COLOURS[level], escapeUnprintable(String(level)).toUpperCase().padEnd(5));
  const head = [paint(DIM, clock), label, escapeUnprintable(String(msg)), ...pairs].join(' ');
  return `${[head, ...stack.map((line) => `    ${escapeUnprintable(line)}`)].join('\n')}\n`;
}

/** Takes secrets out of JSON lines. It remembers those of earlier configs, which peers may still be using. */
export class SecretRedactor {
  /** Longest first, so that one which contains another goes whole. */
  #secrets: string[] = [];
  #asJson: string[] = [];

  add(secrets: readonly string[]): void {
    const spellings = secrets.flatMap((secret) => [
      secret,
      JSON.stringify(secret).slice(1, -1),
      encodeURIComponent(Buffer.from(secret).toString()),
    ]);
    this.#secrets = [...new Set([...this.#secrets, ...spellings])].filter(Boolean).sort((a, b) => b.length - a.length);
    this.#asJson = this.#secrets.map((secret) => JSON.stringify(secret).slice(1, -1));
  }

  clean(json: string): string {
    if (!this.#asJson.some((secret) => json.includes(secret))) return json;
    // Only values change, so that a short secret cannot break the line's syntax.
    const hide = (name: string, value: unknown) =>
      typeof value !== 'string' || name === 'level' || name === 'time'
        ? value
        : this.#secrets.reduce((text, secret) => text.replaceAll(secret, '[secret]'), value);
    return `${JSON.stringify(JSON.parse(json), hide)}\n`;
  }
}
