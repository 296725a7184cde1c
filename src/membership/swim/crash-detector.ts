import type { Timer } from '../../common/clock.ts';
import { isLive, type NodeRecord, withState } from './record.ts';
import type { NodeStateMachine } from './state-machine.ts';
import type { SwimDeps } from './swim-deps.ts';

const MAX_CHECKS = 16;
/** How often helpers are asked to confirm a refusal, before the suspicion is left to run its time. */
const MAX_VERIFY_ROUNDS = 5;
const FIRST_REDIAL = 50;
const LONGEST_REDIAL = 5_000;

/**
 * Finds crashes without waiting out a silence. Each node keeps an idle connection to the next by id, which the
 * kernel closes when that process ends. A refused connection, confirmed by a second node, is then the verdict.
 * @internal
 */
export class CrashDetector {
  readonly #deps: SwimDeps;
  readonly #stateMachine: NodeStateMachine;
  /** The ids of the nodes being dialled, to see whether they are gone. */
  readonly #checking = new Set<number>();
  /** The ids of the nodes that helpers are being asked to verify. */
  readonly #reporting = new Set<number>();
  /** The next alive node by id, wrapping round. */
  #watched: NodeRecord | undefined;
  /** The idle connection to it, or the timer for the next dial. */
  #connection: Timer | undefined;

  constructor(deps: SwimDeps, stateMachine: NodeStateMachine) {
    this.#deps = deps;
    this.#stateMachine = stateMachine;
  }

  /** Keeps the watch on the next unsuspected node, so that neighbours that crash together are found in turn. */
  recordChanged(record: NodeRecord): void {
    const watched = this.#watched;
    if (record.id !== watched?.id) {
      if (record.state === 'alive' && this.#distance(record) < this.#distance(watched)) this.#watch(record);
    } else if (record.state !== 'alive') {
      const alive = this.#deps.table.peers().filter((peer) => peer.state === 'alive');
      this.#watch(alive.sort((a, b) => this.#distance(a) - this.#distance(b))[0]);
    }
  }

  /** This node has found the target gone. It takes a second node to say so for certain. */
  report({ id }: NodeRecord): void {
    if (this.#reporting.has(id)) return;
    const { table, timers, settings } = this.#deps;
    const ask = (asked: number): void => {
      const target = table.get(id);
      const refuted = asked > 0 && target?.state === 'alive';
      if (target === undefined || !isLive(target) || refuted || asked === MAX_VERIFY_ROUNDS) {
        this.#reporting.delete(id);
        return;
      }
      this.#stateMachine.suspect(target);
      const helpers = table.helpersFor(target);
      for (const helper of helpers) this.#deps.messenger.send(helper, 'verify', 0, [target]);
      // With nobody to ask, a second refusal has to do. Nodes met later will take that verdict as a suspicion.
      if (helpers.length === 0 && asked > 0) {
        this.#check(target, () => this.#stateMachine.declare(withState(target, 'faulty')));
      }
      timers.after(settings.probeTimeout, () => ask(asked + 1));
    };
    this.#reporting.add(id);
    ask(0);
  }

  /** Another node has found the target gone. If this one does too, it is faulty for certain. */
  verify({ id }: NodeRecord): void {
    const target = this.#deps.table.get(id);
    if (target === undefined || !isLive(target)) return;
    this.#check(target, () => {
      const verdict = withState(target, 'faulty', this.#deps.table.self.id, true);
      if (this.#stateMachine.declare(verdict)) this.#deps.messenger.sendToPeers(verdict);
    });
  }

  stop(): void {
    this.#connection?.cancel();
  }

  #check(target: NodeRecord, gone: () => void): void {
    if (this.#checking.has(target.id) || this.#checking.size >= MAX_CHECKS) return;
    this.#checking.add(target.id);
    void this.#deps.messenger.checkOverTcp(target, this.#deps.settings.probeInterval).then((found) => {
      this.#checking.delete(target.id);
      if (found === 'gone') gone();
    });
  }

  #distance(record: NodeRecord | undefined): number {
    return record === undefined ? Infinity : (record.id - this.#deps.table.self.id + 2 ** 48) % 2 ** 48;
  }

  #watch(target: NodeRecord | undefined, wait = 0): void {
    const { timers, messenger } = this.#deps;
    this.#connection?.cancel();
    this.#watched = target;
    if (target === undefined) return;
    // Even the first dial waits for a timer: while a table is merged, the next node changes several times.
    this.#connection = timers.after(wait, () => {
      const since = timers.now();
      this.#connection = messenger.watch(target, () => {
        this.#check(target, () => this.report(target));
        const lasted = timers.now() - since > LONGEST_REDIAL;
        this.#watch(target, lasted ? FIRST_REDIAL : Math.min(2 * wait + FIRST_REDIAL, LONGEST_REDIAL));
      });
    });
  }
}
