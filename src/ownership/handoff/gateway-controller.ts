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
import { type ServiceHook, ServiceHooks } from './service-hooks.ts';

/** What a coordinated gateway's controllers need of their coordinator. */
export interface CoordinatedMoves {
  /** The ms after which a gate that has heard nothing has stopped by itself. */
  readonly fenceTime: number;
  /** A controller's `busy` may differ. */
  onBusy(): void;
}

interface GatewayHandoffControllerDeps {
  /** The ring's name. */
  readonly ring: string;
  readonly clock: Clock;
  readonly options: HandoffOptions;
  /** Of a gateway that is alone. With coordination the leader calls the hooks. */
  readonly hook?: ServiceHook | undefined;
  readonly coordinated?: CoordinatedMoves | undefined;
}

/**
 * Moves keys between a gateway's services. At each new view it asks its gates which positions still have a request open
 * at a previous owner. Alone, it grants the others, after the hooks if there are any. With coordination it passes the
 * answer on, and grants what it is told is no longer closed.
 */
export class GatewayHandoffController extends Emitter<HandoffEvents> implements HandoffController {
  readonly #deps: GatewayHandoffControllerDeps;
  readonly #gates = new AttachedGates((timedOut) => {
    if (timedOut > 0) this.#reportTimeout();
    this.#advance();
    this.#deps.coordinated?.onBusy();
  });
  #options: HandoffOptions;
  #hook: ServiceHook | undefined;
  #serviceHooks: ServiceHooks | undefined;
  #view: HandoffView | undefined;
  /** The positions of this generation that are not granted yet. */
  #pending = RangeSet.EMPTY;
  /** What was closed at the last grant, which most reports leave as it is. */
  #grantedAllBut: RangeSet | undefined;
  /** With coordination: the positions that no gateway may open yet, and until when this one may serve. */
  #closed = RangeSet.EMPTY;
  #validUntil = 0;
  /** When the move in progress began. The first view, and one with the same ring, begin none. */
  #startedAt: number | undefined;
  #deadline: Timer | undefined;
  /** The deadline has passed, so the gates are no longer waited for. */
  #overdue = false;
  /** `handoffTimeout` is emitted once for a view, however many gates cut. */
  #timeoutReported = false;

  constructor(deps: GatewayHandoffControllerDeps) {
    super();
    this.#deps = deps;
    this.#options = deps.options;
    this.#hook = deps.hook;
  }

  /** The positions with a request still open at a previous owner. Undefined until every gate has the view. */
  get busy(): RangeSet | undefined {
    if (this.#overdue) return RangeSet.EMPTY;
    return this.#gates.synced ? this.#gates.busy : undefined;
  }

  setView(view: HandoffView): void {
    const { ring, generation, records, move } = view;
    const last = this.#view;
    if (last && generation <= last.generation) return;
    const hasLingered = ring.lingering.size < (last?.ring.lingering.size ?? 0);
    if (last && (ring.checksum !== last.ring.checksum || hasLingered)) this.#startedAt ??= this.#deps.clock.now();
    const wasAllGranted = last !== undefined && this.#pending.isEmpty;
    this.#view = view;
    this.#pending = allPositionsOf(ring);
    this.#grantedAllBut = undefined;
    this.#closed = move?.closed ?? this.#pending;
    this.#timeoutReported = false;
    this.#setHookedRing(view, last);
    this.#setDeadline();

    // A service must let go of the old positions before it is given new ones, so with hooks every key waits.
    const hasHooks = move?.hasHooks ?? this.#serviceHooks !== undefined;
    if (last && (move?.isRejoining || (hasHooks && ring.space !== last.ring.space))) {
      this.#gates.send({ type: 'revoke', generation });
    } else if (move && wasAllGranted && !move.closed.isEmpty) {
      // The last generation's grants already admit every key that stays.
      this.#pending = this.#grantedAllBut = move.closed;
    }
    // What is open at a member that is gone will never end by itself.
    const members = records.filter(isGone).map(({ name }) => name);
    if (members.length > 0) this.#gates.send({ type: 'cut', generation, members });
    if (move) this.#gates.send({ type: 'epochs', generation, ...move.epochs });
    this.#gates.sync(generation);
    this.#advance();
  }

  /** With coordination: the positions of the present view that must stay closed. */
  setClosed(closed: RangeSet): void {
    this.#closed = closed;
    this.#advance();
  }

  /** With coordination: the gates cut what is open at that time, and admit nothing from shortly before it. */
  setLease(validUntil: number): void {
    this.#validUntil = validUntil;
    this.#gates.send({ type: 'lease', validUntil });
    this.#gates.flush();
  }

  attach(send: (command: GateCommand) => void): GateHandle {
    const initialCommands: GateCommand[] = [{ type: 'configure', options: this.#options }];
    if (this.#deps.coordinated) initialCommands.push({ type: 'lease', validUntil: this.#validUntil });
    if (this.#view) {
      const { ring, generation, move } = this.#view;
      if (move) initialCommands.push({ type: 'epochs', generation, ...move.epochs });
      initialCommands.push({ type: 'grant', generation, ranges: allPositionsOf(ring).subtract(this.#pending).pairs });
    }
    return this.#gates.attach(send, initialCommands);
  }

  /** A change of `hook` takes effect with the next view. */
  configure(options: HandoffOptions, hook?: ServiceHook): void {
    this.#options = options;
    this.#hook = hook;
    this.#gates.send({ type: 'configure', options });
    this.#gates.flush();
  }

  close(): void {
    this.#deadline?.cancel();
    this.#serviceHooks?.close();
    this.#gates.close();
  }

  #setHookedRing({ ring, records }: HandoffView, last: HandoffView | undefined): void {
    if (this.#hook === undefined || this.#deps.coordinated || !ring.hasRanges) {
      this.#serviceHooks?.close();
      this.#serviceHooks = undefined;
      return;
    }
    this.#serviceHooks ??= new ServiceHooks(
      {
        ring: this.#deps.ring,
        clock: this.#deps.clock,
        call: async (...call) => this.#hook?.(...call),
        timeout: () => this.#options.timeout,
        failed: (failure) => this.emit('hookFailed', failure),
        changed: () => this.#advance(),
      },
      last?.ring,
    );
    this.#serviceHooks.setRing(ring, records);
  }

  /** The gates cut at the timeout. This timer is for a gate that hangs, or a permit that does not leave when cut. */
  #setDeadline(): void {
    const { clock, coordinated } = this.#deps;
    const wait = Math.max(this.#options.timeout + cutGraceOf(this.#options), coordinated?.fenceTime ?? 0);
    this.#overdue = false;
    this.#deadline?.cancel();
    this.#deadline = clock.after(wait, () => {
      if (!this.busy?.isEmpty) this.#reportTimeout();
      this.#overdue = true;
      this.#advance();
      coordinated?.onBusy();
    });
  }

  #advance(): void {
    const { busy } = this;
    if (this.#deps.coordinated) this.#grantAllBut(this.#closed);
    else if (busy !== undefined) {
      this.#serviceHooks?.advance(busy);
      this.#grantAllBut(busy.union(this.#serviceHooks?.missing ?? RangeSet.EMPTY));
    }
    if (busy?.isEmpty) this.#deadline?.cancel();
    this.#gates.flush();
  }

  #grantAllBut(closed: RangeSet): void {
    const pending = closed === this.#grantedAllBut ? this.#pending : this.#pending.intersect(closed);
    this.#grantedAllBut = closed;
    if (this.#view === undefined || pending === this.#pending || pending.equals(this.#pending)) return;
    const { ring, generation } = this.#view;
    this.#pending = pending;
    // All that is open so far is far fewer ranges than what has just come free.
    this.#gates.send({ type: 'grant', generation, ranges: allPositionsOf(ring).subtract(pending).pairs });
    if (this.#pending.isEmpty) this.#finish(generation);
  }

  #finish(generation: number): void {
    // The old grants are needed until now: after a change of shards, a key that stayed may share a busy position.
    this.#gates.send({ type: 'settle', generation });
    const { ring, clock } = this.#deps;
    const startedAt = this.#startedAt;
    this.#startedAt = undefined;
    if (startedAt !== undefined) this.emit('handoff', { ring, duration: clock.now() - startedAt });
  }

  #reportTimeout(): void {
    if (this.#timeoutReported) return;
    this.#timeoutReported = true;
    this.emit('handoffTimeout', { ring: this.#deps.ring, side: 'release', waitingFor: [] });
  }
}
