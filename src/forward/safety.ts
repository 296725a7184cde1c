import { isIdempotent } from './policy.ts';
import type { Fault, OutboundRequest } from './transport.ts';

/** Whether a request with no response head yet may be sent again after this fault. */
export function isSafeToRetry(request: OutboundRequest, { kind, garbled }: Fault, failover: boolean): boolean {
  switch (kind) {
    case 'unreachable':
    case 'misdirected':
      return true;
    case 'overloaded':
      // Asking a full member again would only add to its load.
      return failover;
    case 'reset':
      return isIdempotent(request) && (failover || !garbled);
    case 'timeout':
      return isIdempotent(request) && request.policy.retry.onTimeout;
    case 'unsendable':
      return false;
  }
}
