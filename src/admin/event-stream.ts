import type { Writable } from 'node:stream';
import { messageOf } from '../common/errors.ts';
import { positionsOf } from '../ownership/handoff/controller.ts';
import { RangeSet } from '../ring/ranges.ts';
import type { Ring } from '../ring/ring.ts';
import { publicMember } from './api.ts';
import type { NodeState } from './node-state.ts';
import { holdingsOf, isExclusive, ownRanges } from './owned-ranges.ts';

/** Clients that may follow /v1/events at once. */
export const MAX_READERS = 64;
/** How far a reader may fall behind, beyond its snapshot, before it is dropped. */
const MAX_BEHIND = 4 * 1024 * 1024;
/** Keeps proxies from taking the stream for idle, and finds readers that have vanished. */
const HEARTBEAT_MS = 15_000;
const PASSED_ON = [
  'gained',
  'lost',
  'handoff',
  'handoffTimeout',
  'lingering',
  'lingerLimit',
  'membershipProblem',
  'leaderChanged',
  'gatewaysChanged',
  'gatewaysDiffer',
  'gatewayUnreachable',
  'coordinationProblem',
  'outage',
  'draining',
] as const;

function frame(event: string, data: unknown): string {
  return `event: ${event}\ndata: ${JSON.stringify(data)}\n\n`;
}

/** Server-sent events: a snapshot for each new reader, and then every change. */
export class EventStream {
  readonly #state: NodeState;
  /** Each with the most bytes that may be queued for it. */
  readonly #readers = new Map<Writable, number>();
  readonly #heartbeat = setInterval(() => this.#write(':\n\n'), HEARTBEAT_MS).unref();
  /** The rings as the readers know them. */
  #known = new Map<string, Ring>();

  constructor(state: NodeState) {
    const { events } = state;
    this.#state = state;
    for (const event of PASSED_ON) events.on(event, (payload) => this.#send(event, payload));
    events.on('hookFailed', (failure) => this.#send('hookFailed', { ...failure, error: messageOf(failure.error) }));
    events.on('membersChanged', ({ added, updated, removed, revision }) => {
      const lists = Object.entries({ added, updated, removed }).map(([name, list]) => [name, list.map(publicMember)]);
      this.#send('membersChanged', { ...Object.fromEntries(lists), revision });
    });
    events.on('ringChanged', (change) => {
      this.#send('ringChanged', change);
      this.#sendMoves();
    });
  }

  get isFull(): boolean {
    return this.#readers.size >= MAX_READERS;
  }

  add(reader: Writable): void {
    const state = this.#state;
    this.#sendMoves();
    this.#known = new Map(state.rings());
    const snapshot = frame('snapshot', {
      version: 1,
      member: state.name ?? null,
      draining: state.draining,
      problem: state.problem,
      members: state.members().map(publicMember),
      rings: holdingsOf(state),
      coordination: state.coordination(),
      outage: state.outage(),
    });
    this.#readers.set(reader, Buffer.byteLength(snapshot) + MAX_BEHIND);
    reader.once('close', () => this.#readers.delete(reader)).write(snapshot);
  }

  close(): void {
    clearInterval(this.#heartbeat);
    for (const reader of this.#readers.keys()) reader.end();
    this.#readers.clear();
  }

  /** Only a handoff emits `gained` and `lost`, so for rings without one they are worked out here. */
  #sendMoves(): void {
    const state = this.#state;
    if (this.#readers.size === 0) return;
    for (const [name, ring] of state.rings()) {
      const old = this.#known.get(name);
      this.#known.set(name, ring);
      if (old === ring || isExclusive(state, name)) continue;
      const [before, after] = [ownRanges(state, old), ownRanges(state, ring)];
      const kept = old?.space === ring.space ? before.intersect(after) : RangeSet.EMPTY;
      const send = (event: string, ranges: RangeSet, on: Ring): void => {
        const reason = old === undefined ? 'start' : state.draining ? 'drain' : 'change';
        if (ranges.isEmpty) return;
        this.#send(event, { ring: name, reason, ...positionsOf(ranges, on.spec.shards !== undefined) });
      };
      send('lost', before.subtract(kept), old ?? ring);
      send('gained', after.subtract(kept), ring);
    }
  }

  #send(event: string, data: unknown): void {
    if (this.#readers.size > 0) this.#write(frame(event, data));
  }

  #write(text: string): void {
    for (const [reader, limit] of this.#readers) {
      if (reader.writableLength <= limit) reader.write(text);
      else if (this.#readers.delete(reader)) reader.destroy();
    }
  }
}
