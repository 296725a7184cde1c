import type { RinghopError } from '../common/errors.ts';
import type { Member } from '../ring/member.ts';
import type { Fault, OutboundRequest } from './transport.ts';

interface RequestEvent {
  /** The same object in every event of one request. */
  readonly request: OutboundRequest;
}

/** What a Forwarder emits about each request, by event name. */
export interface ForwarderEvents {
  /** First for each request. `member` is undefined when there is none to send it to. */
  requestForwarded: RequestEvent & { readonly member: Member | undefined };
  inflightChanged: { readonly inflight: number };
  /** A count would have gone below zero, and was left at zero. */
  inflightMiscount: { readonly member: string | undefined };
  /** A retry begins. `retry` counts from 1. */
  retryAttempt: RequestEvent & { readonly retry: number; readonly fault: Fault };
  /** That retry goes to another member. */
  reroute: RequestEvent & { readonly from: Member; readonly to: Member };
  /** A retry was due but cannot be made. */
  retryAbort: RequestEvent & { readonly reason: RetryAbortReason };
  /** A retry got a response head. */
  retrySuccess: RequestEvent & { readonly member: Member; readonly retries: number };
  maxRetries: RequestEvent & { readonly maxRetries: number };
  /** The whole response has been passed on, whatever its status. Each request ends in this or in `failed`. */
  success: RequestEvent & { readonly member: Member; readonly status: number; readonly attempts: number };
  failed: RequestEvent & { readonly error: RinghopError; readonly attempts: number };
}

/** Why a retry that was safe, and within `maxRetries`, was not made. */
export type RetryAbortReason = 'keys diverged' | 'body not replayable' | 'no member left' | 'budget spent';

/** The names of ForwarderEvents, for counting and for routing listeners. */
export const FORWARDER_EVENTS = [
  'requestForwarded',
  'inflightChanged',
  'inflightMiscount',
  'retryAttempt',
  'reroute',
  'retryAbort',
  'retrySuccess',
  'maxRetries',
  'success',
  'failed',
] as const satisfies readonly (keyof ForwarderEvents)[];
