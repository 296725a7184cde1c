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
  isGone,
} from './controller.ts';

interface GatewayHandoffControllerDeps {
  /** The ring's name. */
  readonly ring: string;
  readonly clock: Clock;
  readonly options: HandoffOptions;
}

/**
 * Moves keys between a gateway's services. It asks nobody: at each new view it waits for its gates' reports, and grants
 * every position on which they have no request still open at a previous owner.
 */
export class GatewayHandoffController extends Emitter<HandoffEvents> implements HandoffController {
  readonly #ringName: string;
  readonly #clock: Clock;
  readonly #gates = new AttachedGates((timedOut) => {
    if (timedOut > 0) this.#reportTimeout();
    this.#advance();
  });
  #options: HandoffOptions;
  #view: HandoffView | undefined;
  /** The positions of this generation that are not granted yet. */
  #pending = RangeSet.EMPTY;
  /** When the move in progress began. The first view, and one with the same ring, begin none. */
  #startedAt: number | undefined;
  #deadline: Timer | undefined;
  /** `handoffTimeout` is emitted once for a view, however many gates cut. */
  #timeoutReported = false;

  constructor({ ring, clock, options }: GatewayHandoffControllerDeps) {
    super();
    this.#ringName = ring;
    this.#clock = clock;
    this.#options = options;
  }

  setView(view: HandoffView): void {
    const { ring, generation, records } = view;
    if (this.#view && generation <= this.#view.generation) return;
    if (this.#view && ring.checksum !== this.#view.ring.checksum) this.#startedAt ??= this.#clock.now();
    this.#view = view;
    this.#pending = allPositionsOf(ring);
    this.#timeoutReported = false;

    // The gates cut at the timeout. This timer is for a gate that hangs, or a permit that does not leave when cut.
    this.#deadline?.cancel();
    this.#deadline = this.#clock.after(this.#options.timeout + cutGraceOf(this.#options), () => {
      this.#reportTimeout();
      this.#grantAllBut(RangeSet.EMPTY);
    });

    // What is open at a member that is gone will never end by itself.
    const members = records.filter(isGone).map(({ name }) => name);
    if (members.length > 0) this.#gates.send({ type: 'cut', generation, members });
    this.#gates.sync(generation);
    this.#advance();
  }

  attach(send: (command: GateCommand) => void): GateHandle {
    const initialCommands: GateCommand[] = [{ type: 'configure', options: this.#options }];
    if (this.#view) {
      const granted = allPositionsOf(this.#view.ring).subtract(this.#pending);
      initialCommands.push({ type: 'grant', generation: this.#view.generation, ranges: granted.pairs });
    }
    return this.#gates.attach(send, initialCommands);
  }

  configure(options: HandoffOptions): void {
    this.#options = options;
    this.#gates.send({ type: 'configure', options });
    this.#gates.flush();
  }

  close(): void {
    this.#deadline?.cancel();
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
      this.#gates.send({ type: 'grant', generation, ranges: free.pairs });
      if (this.#pending.isEmpty) this.#finish(generation);
    }
    this.#gates.flush();
  }

  #finish(generation: number): void {
    // The old grants are needed until now: after a change of shards, a key that stayed may share a busy position.
    this.#gates.send({ type: 'settle', generation });
    const startedAt = this.#startedAt;
    this.#startedAt = undefined;
    this.#deadline?.cancel();
    if (startedAt !== undefined)
      this.emit('handoff', { ring: this.#ringName, duration: this.#clock.now() - startedAt });
  }

  #reportTimeout(): void {
    if (this.#timeoutReported) return;
    this.#timeoutReported = true;
    this.emit('handoffTimeout', { ring: this.#ringName, side: 'release', waitingFor: [] });
  }
}
