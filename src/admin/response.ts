import { STATUS_CODES } from 'node:http';

/** A whole answer. The server adds the common headers and the length. */
export interface AdminResponse {
  readonly status: number;
  readonly headers: Readonly<Record<string, string>>;
  readonly body: string;
}

/** Plain UTF-8 text, unless `type` says otherwise. */
export function textResponse(status: number, body: string, type = 'text/plain; charset=utf-8'): AdminResponse {
  return { status, headers: { 'content-type': type }, body };
}

/** One line of JSON. */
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
