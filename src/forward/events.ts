import type { RinghopError } from '../errors.ts';
import type { Member } from '../ring/member.ts';
import type { Fault, OutboundRequest } from './transport.ts';

interface About {
  /** The same object in every event of one request. */
  readonly request: OutboundRequest;
}

export interface ForwarderEvents {
  /** First for each request. `member` is undefined when there is none to send it to. */
  requestForwarded: About & { readonly member: Member | undefined };
  inflightChanged: { readonly inflight: number };
  /** A count would have gone below zero, and was left at zero. */
  inflightMiscount: { readonly member: string | undefined };
  /** A retry begins. `retry` counts from 1. */
  retryAttempt: About & { readonly retry: number; readonly fault: Fault };
  /** That retry goes to another member. */
  reroute: About & { readonly from: Member; readonly to: Member };
  /** A retry was due but cannot be made. */
  retryAbort: About & { readonly reason: RetryAbortReason };
  /** A retry got a response head. */
  retrySuccess: About & { readonly member: Member; readonly retries: number };
  maxRetries: About & { readonly maxRetries: number };
  /** The whole response has been passed on, whatever its status. Each request ends in this or in `failed`. */
  success: About & { readonly member: Member; readonly status: number; readonly attempts: number };
  failed: About & { readonly error: RinghopError; readonly attempts: number };
}

export type RetryAbortReason = 'keys diverged' | 'body not replayable' | 'no member left' | 'budget spent';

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
