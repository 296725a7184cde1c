import { STATUS_CODES } from 'node:http';

export interface Reply {
  readonly status: number;
  readonly headers: Readonly<Record<string, string>>;
  readonly body: string;
}

export function text(status: number, body: string, type = 'text/plain; charset=utf-8'): Reply {
  return { status, headers: { 'content-type': type }, body };
}

export function json(value: unknown, status = 200): Reply {
  return text(status, `${JSON.stringify(value)}\n`, 'application/json');
}

/** RFC 9457, with a stable `code` as on the traffic port. */
export function problem(status: number, code: string, detail: string, headers: Reply['headers'] = {}): Reply {
  const { body } = json({ title: STATUS_CODES[status], status, code, detail });
  return { status, headers: { ...headers, 'content-type': 'application/problem+json' }, body };
}
