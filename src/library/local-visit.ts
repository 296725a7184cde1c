import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Clock } from '../clock.ts';
import type { Exchange } from '../http/exchange.ts';
import type { Pass } from '../ownership/gate.ts';
import { enterAll } from '../proxy/enter.ts';
import { SETTLING_TIME } from '../proxy/gated-transport.ts';
import type { RingSlot } from '../proxy/ring-slot.ts';
import type { Key } from '../ring/key.ts';

export type Verdict = { readonly epoch: number | undefined } | 'misdirected' | 'overloaded' | 'late' | 'gone';

export interface Visit {
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  readonly exchange: Exchange;
  readonly slot: RingSlot;
  readonly keys: readonly Key[];
  readonly self: string;
  readonly clock: Clock;
  /** Milliseconds that it may wait for a handoff. */
  readonly timeout: number;
}

/** Takes a request through the gate to the application's own handler. It counts as open until its response closes. */
export function visitLocally(visit: Visit): Promise<Verdict> {
  const { request, response, exchange, slot, keys, self, clock, timeout } = visit;
  return new Promise((resolve) => {
    if (timeout <= 0) return resolve('late');
    if (slot.gate === undefined || keys.length === 0) return resolve({ epoch: undefined });
    let waiting = true;
    let interrupted = false;
    const decide = (verdict: Verdict): void => {
      waiting = false;
      resolve(verdict);
    };
    const interrupt = (end: () => void): void => {
      interrupted = true;
      // The handler may write once more before it notices.
      response.on('error', () => {});
      end();
    };
    const pass: Pass = enterAll(slot.gate, keys, self, {
      admit: (epoch) => decide({ epoch }),
      refuse(reason) {
        queueMicrotask(() => pass.leave());
        decide(reason);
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
    if (request.method === 'GET') pass.markStream();
    const giveUp = (): void => {
      if (!waiting) return;
      pass.leave();
      decide('late');
    };
    const timer = waiting ? clock.after(timeout, giveUp) : undefined;
    response.once('close', () => {
      timer?.cancel();
      if (interrupted) clock.after(SETTLING_TIME, () => pass.leave());
      else pass.leave();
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
