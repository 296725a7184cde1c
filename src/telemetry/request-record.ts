import type { Span } from '@opentelemetry/api';
import type { RinghopError } from '../common/errors.ts';
import type { Key } from '../ring/key.ts';

/** One request from a client or a peer, as telemetry sees it. Strings hold bytes, one to a character. */
export interface RequestRecord {
  readonly method: string;
  readonly target: string;
  /** What goes to the member. Telemetry adds its own fields when the request begins. */
  readonly headers: string[];
  readonly clientIp: string;
  /** A peer sent it on, so that peer has counted it too. */
  readonly forwarded: boolean;
  /** A `Clock.now()`. */
  readonly startedAt: number;
  /** The rest is filled in as it becomes known. */
  readonly route: string | undefined;
  readonly key: Key | undefined;
  /** Who answered, or was tried last. */
  readonly member: string | undefined;
  /** 0 if the client left before any head. */
  readonly status: number;
  /** The `Clock.now()` of the response head, or 0. */
  readonly answeredAt: number;
  readonly attempts: number;
  /** Milliseconds spent waiting for a handoff. */
  readonly held: number;
  readonly error: RinghopError | undefined;
  /** Set by telemetry, and sent back to the client as `x-request-id`. */
  requestId: string | undefined;
  /** The request's span, while tracing is on. */
  trace: Span | undefined;
}
