import type { IncomingMessage, ServerResponse } from 'node:http';
import { EPOCH, encodeName, FORWARDED, OWNER, SHARD, TIMEOUT } from '../http/forwarded.ts';
import type { Pass } from '../ownership/gate.ts';
import { enterAll } from '../proxy/enter.ts';
import { SETTLING_TIME, shardOf } from '../proxy/gated-transport.ts';
import type { RingSlot } from '../proxy/ring-slot.ts';
import type { Key } from '../ring/key.ts';

export type Verdict = 'admitted' | 'misdirected' | 'overloaded' | 'gone';

export interface Visit {
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  readonly slot: RingSlot;
  readonly keys: readonly Key[];
  readonly self: string;
}

const OURS = new Set([FORWARDED, TIMEOUT, SHARD, EPOCH]);

/** Takes a request through the gate to the application's own handler. It counts as open until its response closes. */
export function visitLocally(visit: Visit): Promise<Verdict> {
  const { response, slot, keys, self } = visit;
  return new Promise((resolve) => {
    const admit = (epoch: number | undefined): void => {
      present(visit, epoch);
      resolve('admitted');
    };
    if (slot.gate === undefined) return admit(undefined);
    let interrupted = false;
    const interrupt = (end: () => void): void => {
      interrupted = true;
      // The handler may write once more before it notices.
      response.on('error', () => {});
      end();
    };
    const pass: Pass = enterAll(slot.gate, keys, self, {
      admit,
      refuse(reason) {
        queueMicrotask(() => pass.leave());
        resolve(reason);
      },
      moved() {
        const streams = /^text\/event-stream\b/i.test(`${response.getHeader('content-type')}`);
        if (streams) interrupt(() => response.end());
      },
      cut: () => interrupt(() => response.destroy()),
    });
    // Only the response can tell whether it is a stream, so `moved` looks.
    pass.markStream();
    response.once('close', () => {
      if (interrupted) setTimeout(() => pass.leave(), SETTLING_TIME);
      else pass.leave();
      resolve('gone');
    });
  });
}

/** Makes the request look as it would to a sidecar's service. */
function present({ request, response, slot, keys, self }: Visit, epoch: number | undefined): void {
  // Both tables are built on first use, from as many raw fields as there once were.
  const { headers, headersDistinct = {}, rawHeaders } = request;
  for (let i = rawHeaders.length - 2; i >= 0; i -= 2) {
    if (OURS.has((rawHeaders[i] as string).toLowerCase())) rawHeaders.splice(i, 2);
  }
  for (const name of OURS) {
    delete headers[name];
    delete headersDistinct[name];
  }
  for (const [name, value] of [
    [SHARD, shardOf(slot, keys)],
    [EPOCH, epoch?.toString()],
  ] as const) {
    if (value === undefined) continue;
    headers[name] = value;
    headersDistinct[name] = [value];
    rawHeaders.push(name, value);
  }
  if (!response.headersSent) response.setHeader(OWNER, encodeName(self));
}
