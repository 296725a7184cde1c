import type { Clock, Timer } from '../clock.ts';
import { Emitter } from '../emitter.ts';
import { RangeSet } from '../ring/ranges.ts';
import { GateLinks } from './gate-links.ts';
import type { GateCommand, HandoffOptions } from './gate-protocol.ts';
import { type GateHandle, graceOf, type HandoffEvents, type Keeper, type View, wholeOf } from './keeper.ts';

export interface GatewayKeeperSetup {
  /** The ring's name. */
  readonly ring: string;
  readonly clock: Clock;
  readonly options: HandoffOptions;
}

/** Not `unhealthy`: a service that is stopping fails its checks, and still finishes what it has open. */
const DEAD = new Set(['faulty', 'tombstone']);

/** Hands keys from one service to another by what this gateway itself has open. */
export class GatewayKeeper extends Emitter<HandoffEvents> implements Keeper {
  readonly #name: string;
  readonly #clock: Clock;
  readonly #gates = new GateLinks((expired) => {
    if (expired > 0) this.#timedOut();
    this.#advance();
  });
  #options: HandoffOptions;
  #view: View | undefined;
  /** The positions of this generation that are not cleared yet. */
  #pending = RangeSet.EMPTY;
  #startedAt: number | undefined;
  #timer: Timer | undefined;
  #timeoutReported = false;

  constructor({ ring, clock, options }: GatewayKeeperSetup) {
    super();
    this.#name = ring;
    this.#clock = clock;
    this.#options = options;
  }

  setView(view: View): void {
    const { ring, generation, records } = view;
    if (this.#view && generation <= this.#view.generation) return;
    if (this.#view && ring.checksum !== this.#view.ring.checksum) this.#startedAt ??= this.#clock.now();
    this.#view = view;
    this.#pending = RangeSet.of(wholeOf(ring));
    this.#timeoutReported = false;

    // The gates cut at the timeout. This is for a gate that hangs, or a pass that outlives its cut.
    this.#timer?.cancel();
    this.#timer = this.#clock.after(this.#options.timeout + graceOf(this.#options), () => {
      this.#timedOut();
      this.#clearAllBut(RangeSet.EMPTY);
    });

    const members = records.filter(({ status }) => DEAD.has(status)).map(({ name }) => name);
    if (members.length > 0) this.#gates.send({ type: 'cut', generation, members });
    this.#gates.sync(generation);
    this.#advance();
  }

  attach(send: (command: GateCommand) => void): GateHandle {
    const briefing: GateCommand[] = [{ type: 'configure', options: this.#options }];
    if (this.#view) {
      const cleared = RangeSet.of(wholeOf(this.#view.ring)).subtract(this.#pending);
      briefing.push({ type: 'clear', generation: this.#view.generation, ranges: cleared.pairs });
    }
    return this.#gates.attach(send, briefing);
  }

  configure(options: HandoffOptions): void {
    this.#options = options;
    this.#gates.send({ type: 'configure', options });
    this.#gates.flush();
  }

  close(): void {
    this.#timer?.cancel();
    this.#gates.close();
  }

  #advance(): void {
    if (this.#gates.synced) this.#clearAllBut(this.#gates.busy);
    else this.#gates.flush();
  }

  #clearAllBut(busy: RangeSet): void {
    const free = this.#pending.subtract(busy);
    if (this.#view && !free.isEmpty) {
      const { generation } = this.#view;
      this.#pending = this.#pending.subtract(free);
      this.#gates.send({ type: 'clear', generation, ranges: free.pairs });
      if (this.#pending.isEmpty) this.#finish(generation);
    }
    this.#gates.flush();
  }

  #finish(generation: number): void {
    // No sooner: after a change of shards, a key that stayed may share its new position with one that moved.
    this.#gates.send({ type: 'settle', generation });
    const startedAt = this.#startedAt;
    this.#startedAt = undefined;
    this.#timer?.cancel();
    if (startedAt !== undefined) this.emit('handoff', { ring: this.#name, duration: this.#clock.now() - startedAt });
  }

  #timedOut(): void {
    if (this.#timeoutReported) return;
    this.#timeoutReported = true;
    this.emit('handoffTimeout', { ring: this.#name, side: 'release', waitingFor: [] });
  }
}
