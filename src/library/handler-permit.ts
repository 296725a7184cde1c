import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Clock } from '../common/clock.ts';
import type { DownstreamExchange } from '../http/downstream/exchange.ts';
import { type RingState, SETTLING_TIME } from '../interceptors/gate-transport.ts';
import type { Permit } from '../ownership/gate/permit.ts';
import { enterAll } from '../ownership/gate/request-holding-gate.ts';
import type { Key } from '../ring/key.ts';

type PermitOutcome = { readonly epoch: number | undefined } | 'misdirected' | 'overloaded' | 'late' | 'gone';

interface HandlerRequest {
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  readonly exchange: DownstreamExchange;
  readonly ringState: RingState;
  readonly keys: readonly Key[];
  readonly self: string;
  readonly clock: Clock;
  /** Milliseconds that it may wait for a handoff. */
  readonly timeout: number;
}

/** Takes a request through the gate to the application's own handler. It counts as open until its response closes. */
export function awaitPermit(handled: HandlerRequest): Promise<PermitOutcome> {
  const { request, response, exchange, ringState, keys, self, clock, timeout } = handled;
  return new Promise((resolve) => {
    if (timeout <= 0) return resolve('late');
    if (ringState.gate === undefined || keys.length === 0) return resolve({ epoch: undefined });
    let waiting = true;
    let interrupted = false;
    const decide = (outcome: PermitOutcome): void => {
      waiting = false;
      resolve(outcome);
    };
    const interrupt = (end: () => void): void => {
      interrupted = true;
      // The handler may write once more before it notices.
      response.on('error', () => {});
      end();
    };
    const permit: Permit = enterAll(ringState.gate, keys, self, {
      admit: (epoch) => decide({ epoch }),
      refuse(reason) {
        queueMicrotask(() => permit.leave());
        decide(reason === 'overloaded' ? reason : 'misdirected');
      },
      moved: () => isEventStream(response) && interrupt(() => response.end()),
      cut: () =>
        interrupt(() => {
          // HTTP/1.0 has no chunks, so only a reset says that the body is not whole.
          if (exchange.version === '1.0') exchange.abort();
          response.destroy();
        }),
    });
    // Only a GET's event stream can be resumed. Only the response can tell whether it is one, so `moved` looks.
    if (request.method === 'GET') permit.markStream();
    const giveUp = (): void => {
      if (!waiting) return;
      permit.leave();
      decide('late');
    };
    const timer = waiting ? clock.after(timeout, giveUp) : undefined;
    response.once('close', () => {
      timer?.cancel();
      if (interrupted) clock.after(SETTLING_TIME, () => permit.leave());
      else permit.leave();
      decide('gone');
    });
  });
}

/** One with a length ends by itself. */
function isEventStream(response: ServerResponse): boolean {
  return (
    !response.hasHeader('content-length') && /^text\/event-stream\b/i.test(`${response.getHeader('content-type')}`)
  );
}
