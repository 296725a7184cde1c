import type { Clock, Timer } from '../common/clock.ts';
import { type ErrorCode, messageOf, type RinghopError } from '../common/errors.ts';
import type { LoggableFields } from './key-redaction.ts';
import type { Log } from './log.ts';
import { incomingRequestId } from './request-id.ts';
import type { RequestRecord } from './request-record.ts';

const QUIET_MS = 10_000;

function rounded(ms: number): number {
  return Math.round(ms * 100) / 100;
}

/** Writes one request's line of the access log. `now` is a `Clock.now()`. */
export function logAccess(
  log: Log,
  record: RequestRecord,
  loggable: LoggableFields,
  now: number,
  traceId?: string,
): void {
  log.info(
    {
      method: record.method,
      target: loggable.target,
      status: record.status,
      route: record.route,
      key: loggable.key,
      owner: record.member,
      attempts: record.attempts,
      heldMs: rounded(record.held),
      headMs: record.answeredAt === 0 ? undefined : rounded(record.answeredAt - record.startedAt),
      totalMs: rounded(now - record.startedAt),
      error: record.error?.code,
      client: loggable.client,
      forwarded: record.forwarded || undefined,
      requestId: record.requestId ?? incomingRequestId(record.headers),
      traceId,
    },
    'request',
  );
}

/** Warns of ringhop's own 5xx: the first of each code at once, and the rest as one count when the quiet time ends. */
export class FailureLog {
  readonly #log: Log;
  readonly #clock: Clock;
  readonly #quiet = new Map<ErrorCode, { more: number; readonly timer: Timer }>();
  #closed = false;

  constructor(log: Log, clock: Clock) {
    this.#log = log;
    this.#clock = clock;
  }

  add({ route, member, attempts, requestId }: RequestRecord, error: RinghopError): void {
    // A closed library node still refuses requests, and a timer would hold its process open.
    if (this.#closed) return;
    const { code, status, cause } = error;
    const quiet = this.#quiet.get(code);
    if (quiet !== undefined) {
      quiet.more++;
      return;
    }
    this.#quiet.set(code, { more: 0, timer: this.#clock.after(QUIET_MS, () => this.#logSuppressed(code)) });
    const fields = { code, status, route, owner: member, attempts, requestId };
    // Only a fault of ringhop's own is worth a stack.
    if (code === 'internal') this.#log.error({ ...fields, err: cause ?? error }, error.message);
    else this.#log.warn({ ...fields, cause: cause === undefined ? undefined : messageOf(cause) }, error.message);
  }

  close(): void {
    this.#closed = true;
    for (const code of this.#quiet.keys()) this.#logSuppressed(code);
  }

  #logSuppressed(code: ErrorCode): void {
    const quiet = this.#quiet.get(code);
    this.#quiet.delete(code);
    quiet?.timer.cancel();
    if (quiet?.more) this.#log.warn({ code, count: quiet.more }, 'more requests failed in the same way');
  }
}
