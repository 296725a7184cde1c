/** Each stable error code, with its HTTP status and its RFC 9209 proxy error type. */
export const ERROR_CODES = {
  bad_request: [400, 'http_request_error'],
  missing_key: [400, 'http_request_error'],
  bad_key: [400, 'http_request_error'],
  forbidden: [403, 'http_request_denied'],
  no_route: [404, 'destination_not_found'],
  request_timeout: [408, 'http_request_error'],
  body_too_large: [413, 'http_request_error'],
  misdirected: [421, 'destination_not_found'],
  rate_limited: [429, 'http_request_denied'],
  headers_too_large: [431, 'http_request_error'],
  cancelled: [499, 'http_request_error'],
  internal: [500, 'proxy_internal_error'],
  not_implemented: [501, 'http_request_denied'],
  failed_after_send: [502, 'connection_terminated'],
  body_not_replayable: [502, 'proxy_internal_response'],
  reply_too_large: [502, 'http_response_body_size'],
  invalid_reply: [502, 'http_protocol_error'],
  no_members: [503, 'destination_unavailable'],
  no_assignment: [503, 'destination_unavailable'],
  unreachable: [503, 'destination_unavailable'],
  keys_diverged: [503, 'destination_unavailable'],
  overloaded: [503, 'connection_limit_reached'],
  draining: [503, 'destination_unavailable'],
  too_few_members: [503, 'destination_unavailable'],
  too_few_acks: [503, 'destination_unavailable'],
  deadline: [504, 'http_response_timeout'],
  loop: [508, 'proxy_loop_detected'],
} as const;

/** The stable `code` of a RinghopError. A later release may add codes. */
export type ErrorCode = keyof typeof ERROR_CODES;

/** What a RinghopError may carry beyond its code and message. */
export interface ErrorDetails {
  cause?: unknown;
  mayHaveRun?: boolean;
  member?: string | undefined;
  /** Seconds, sent as Retry-After. */
  retryAfter?: number;
  /** Further members of the problem+json body. */
  extra?: Readonly<Record<string, unknown>>;
}

/**
 * Why a request failed.
 *
 * @example
 * await node.forward('room-7').catch((error) => {
 *   if (error instanceof RinghopError && !error.mayHaveRun) console.log('safe to send again:', error.code);
 * });
 */
export class RinghopError extends Error {
  override readonly name = 'RinghopError';
  readonly code: ErrorCode;
  readonly status: number;
  /** False only when no service can have seen the request, so that sending it again is safe. */
  readonly mayHaveRun: boolean;
  /** The member last tried. */
  readonly member: string | undefined;
  readonly retryAfter: number | undefined;
  readonly extra: Readonly<Record<string, unknown>> | undefined;

  constructor(code: ErrorCode, message: string, details: ErrorDetails = {}) {
    super(message, details.cause === undefined ? undefined : { cause: details.cause });
    this.code = code;
    this.status = ERROR_CODES[code][0];
    this.mayHaveRun = details.mayHaveRun ?? false;
    this.member = details.member;
    this.retryAfter = details.retryAfter;
    this.extra = details.extra;
  }
}

/** A mistake in the config or the surroundings. Its message says it all, so commands print no stack. */
export class SetupError extends Error {
  override readonly name = 'SetupError';
}

/** The message of anything thrown. Node's AggregateError for a failed connect has none, so it gives those inside. */
export function messageOf(error: unknown): string {
  if (error instanceof AggregateError && error.message === '') return error.errors.map(messageOf).join('; ');
  return error instanceof Error ? error.message : String(error);
}

/** The `code` of a Node or undici error. */
export function codeOf(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | null | undefined)?.code;
  return typeof code === 'string' ? code : undefined;
}

/** Why a file could not be read, in words that follow its name. */
export function whyUnreadable(error: unknown): string {
  const reasons: Record<string, string> = {
    ENOENT: 'does not exist',
    ENOTDIR: 'does not exist',
    EISDIR: 'is a folder',
    EACCES: 'may not be read by this user',
  };
  return reasons[codeOf(error) ?? ''] ?? `cannot be read: ${messageOf(error)}`;
}

/** A TLS connection failed over a certificate or a key, which trying again will not mend. */
export function isBadCertificate(error: unknown): boolean {
  return /CERT|UNABLE_TO_VERIFY|^ERR_OSSL/.test(codeOf(error) ?? '');
}

/** Quotes a user's text for a message, cut to a length that suits a log line. */
export function quote(text: string): string {
  return JSON.stringify(text.length > 80 ? `${text.slice(0, 80)}…` : text);
}
