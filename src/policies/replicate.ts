import { RinghopError } from '../errors.ts';
import type { Handle, Sink } from '../forward/sink.ts';
import type { OutboundRequest } from '../forward/transport.ts';
import { Replication, type ReplicationHost } from './replication.ts';

/** A response that never ends cannot be counted towards a quorum. */
export function asksForEvents({ method, headers }: OutboundRequest): boolean {
  if (method !== 'GET') return false;
  for (let i = 0; i < headers.length; i += 2) {
    if (headers[i]?.toLowerCase() === 'accept' && headers[i + 1]?.includes('text/event-stream')) return true;
  }
  return false;
}

/** Replicates a request, and gives the sink the one reply that stands for the quorum. */
export function replicateTo(host: ReplicationHost, request: OutboundRequest, sink: Sink): Handle {
  let left = false;
  const replication = new Replication(host, request, {
    onDecided(outcome, replicas) {
      const attempts = replicas.filter(({ end }) => end !== undefined).length;
      if (outcome instanceof RinghopError) {
        sink.onError(outcome, attempts);
        return;
      }
      sink.onHead(outcome.status, outcome.reason, outcome.headers, outcome.member);
      if (!left && outcome.body.length > 0) sink.onData(outcome.body);
      if (left)
        sink.onError(new RinghopError('cancelled', 'the request was cancelled', { mayHaveRun: true }), attempts);
      else sink.onEnd(outcome.trailers, attempts);
    },
  });
  const cancel = (): void => {
    left = true;
    replication.cancel();
  };
  // The reply is passed on in one piece, so there is never a stream to resume or to mark.
  return { cancel, finish: cancel, resume() {}, markStream() {} };
}
