import { STATUS_CODES } from 'node:http';

export interface AdminResponse {
  readonly status: number;
  readonly headers: Readonly<Record<string, string>>;
  readonly body: string;
}

export function textResponse(status: number, body: string, type = 'text/plain; charset=utf-8'): AdminResponse {
  return { status, headers: { 'content-type': type }, body };
}

export function jsonResponse(value: unknown, status = 200): AdminResponse {
  return textResponse(status, `${JSON.stringify(value)}\n`, 'application/json');
}

/** RFC 9457, with a stable `code` as on the traffic port. */
export function problemResponse(
  status: number,
  code: string,
  detail: string,
  headers: AdminResponse['headers'] = {},
): AdminResponse {
  const { body } = jsonResponse({ title: STATUS_CODES[status], status, code, detail });
  return { status, headers: { ...headers, 'content-type': 'application/problem+json' }, body };
}
