import type { Clock, Timer } from '../../common/clock.ts';
import { Emitter } from '../../common/emitter.ts';
import { RangeSet } from '../../ring/ranges.ts';
import type { GateCommand, HandoffOptions } from '../gate/commands.ts';
import { AttachedGates } from './attached-gates.ts';
import {
  allPositionsOf,
  cutGraceOf,
  type GateHandle,
  type HandoffController,
  type HandoffEvents,
  type HandoffView,
} from './controller.ts';

export interface GatewayHandoffControllerDeps {
  /** The ring's name. */
  readonly ring: string;
  readonly clock: Clock;
  readonly options: HandoffOptions;
}

/** Not `unhealthy`: a service that is stopping fails its checks, and still finishes what it has open. */
const DEAD = new Set(['faulty', 'tombstone']);

/** Hands keys from one service to another by what this gateway itself has open. */
export class GatewayHandoffController extends Emitter<HandoffEvents> implements HandoffController {
  readonly #name: string;
  readonly #clock: Clock;
  readonly #gates = new AttachedGates((expired) => {
    if (expired > 0) this.#reportTimeout();
    this.#advance();
  });
  #options: HandoffOptions;
  #view: HandoffView | undefined;
  /** The positions of this generation that are not cleared yet. */
  #pending = RangeSet.EMPTY;
  #startedAt: number | undefined;
  #timer: Timer | undefined;
  #timeoutReported = false;

  constructor({ ring, clock, options }: GatewayHandoffControllerDeps) {
    super();
    this.#name = ring;
    this.#clock = clock;
    this.#options = options;
  }

  setView(view: HandoffView): void {
    const { ring, generation, records } = view;
    if (this.#view && generation <= this.#view.generation) return;
    if (this.#view && ring.checksum !== this.#view.ring.checksum) this.#startedAt ??= this.#clock.now();
    this.#view = view;
    this.#pending = RangeSet.of(allPositionsOf(ring));
    this.#timeoutReported = false;

    // The gates cut at the timeout. This is for a gate that hangs, or a pass that outlives its cut.
    this.#timer?.cancel();
    this.#timer = this.#clock.after(this.#options.timeout + cutGraceOf(this.#options), () => {
      this.#reportTimeout();
      this.#grantAllBut(RangeSet.EMPTY);
    });

    const members = records.filter(({ status }) => DEAD.has(status)).map(({ name }) => name);
    if (members.length > 0) this.#gates.send({ type: 'cut', generation, members });
    this.#gates.sync(generation);
    this.#advance();
  }

  attach(send: (command: GateCommand) => void): GateHandle {
    const initialCommands: GateCommand[] = [{ type: 'configure', options: this.#options }];
    if (this.#view) {
      const cleared = RangeSet.of(allPositionsOf(this.#view.ring)).subtract(this.#pending);
      initialCommands.push({ type: 'clear', generation: this.#view.generation, ranges: cleared.pairs });
    }
    return this.#gates.attach(send, initialCommands);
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
    if (this.#gates.synced) this.#grantAllBut(this.#gates.busy);
    else this.#gates.flush();
  }

  #grantAllBut(busy: RangeSet): void {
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

  #reportTimeout(): void {
    if (this.#timeoutReported) return;
    this.#timeoutReported = true;
    this.emit('handoffTimeout', { ring: this.#name, side: 'release', waitingFor: [] });
  }
}
