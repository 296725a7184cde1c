import type { Timer } from '../../common/clock.ts';
import { labelProblem } from './profile.ts';
import { isLive, isMember, type NodeRecord, supersedes, withState } from './record.ts';
import { Suspicion } from './suspicion.ts';
import type { SwimDeps } from './swim-deps.ts';

/** @internal A `sync` may hold old verdicts from across a partition. What a `join` brings is not broadcast. */
export type RecordOrigin = 'rumor' | 'sync' | 'join';

/** `record` is undefined once the node is forgotten. */
type RecordChanged = (record: NodeRecord | undefined, previous: NodeRecord | undefined) => void;

/** @internal Decides what enters the table about other nodes, and ends each state when its time is up. */
export class NodeStateMachine {
  readonly #deps: SwimDeps;
  readonly #changed: RecordChanged;
  /** For each node that is not alive, what moves it on: suspect to faulty, to tombstone, to forgotten. */
  readonly #timeouts = new Map<number, Timer>();

  constructor(deps: SwimDeps, changed: RecordChanged) {
    this.#deps = deps;
    this.#changed = changed;
  }

  /** Takes in what a peer says of a node other than this one. */
  merge(record: NodeRecord, origin: RecordOrigin, from: string): void {
    const { table, settings, messenger } = this.#deps;
    const known = table.get(record.id);
    if (known === undefined) {
      // Taking in a node that has departed would have nodes pass it back and forth for ever. A rumor of a `leave` is
      // taken, though: it may have overtaken the `alive` that it supersedes.
      if (record.state === 'tombstone' || (record.state === 'leave' && origin !== 'rumor')) return;
    } else if (!supersedes(record, known)) {
      if (record.state === 'suspect' && record.incarnation === known.incarnation) this.#confirm(record);
      return;
    }
    if (labelProblem(record.profile.labels, settings.labelLimits) !== undefined) messenger.reject('labels', from);
    else if (known === undefined && !this.#makeRoom(record)) messenger.reject('full', from);
    else if (known !== undefined && isLive(known) && isUnverifiedVerdict(record, origin))
      this.#suspectInstead(record, known);
    else this.#commit(record, origin !== 'join');
  }

  /** Accuses a node that failed this node's probe, unless it raised its incarnation while the probe ran. */
  suspect(target: NodeRecord): void {
    const record = withState(target, 'suspect', this.#deps.table.self.id);
    const known = this.#deps.table.get(target.id);
    if (known?.incarnation !== target.incarnation) return;
    if (known.state === 'alive') this.#commit(record, true);
    else if (!this.#confirm(record)) return;
    if (this.#deps.settings.lifeguard) this.#deps.messenger.sendRecord(target, record);
    this.#deps.messenger.sendToPeers(record);
  }

  /** Enters this node's own verdict, unless the table has something newer. Says whether it did. */
  declare(record: NodeRecord): boolean {
    const known = this.#deps.table.get(record.id);
    if (known === undefined || !supersedes(record, known)) return false;
    this.#commit(record, true);
    return true;
  }

  /** Takes another node's verdict as a suspicion, so that a live member can refute it before it loses a key. */
  #suspectInstead(verdict: NodeRecord, known: NodeRecord): void {
    const record = withState(verdict, 'suspect', verdict.accuser);
    if (supersedes(record, known)) {
      this.#commit(record, true);
      this.#deps.messenger.sendRecord(record, record);
    }
    this.#suspicionOf(record)?.confirmFully();
  }

  #confirm(record: NodeRecord): boolean {
    if (!this.#suspicionOf(record)?.confirm(record.accuser)) return false;
    this.#deps.messenger.broadcast(record);
    return true;
  }

  #suspicionOf({ id }: NodeRecord): Suspicion | undefined {
    const timeout = this.#timeouts.get(id);
    return timeout instanceof Suspicion ? timeout : undefined;
  }

  #commit(record: NodeRecord, broadcast: boolean): void {
    const { table, messenger } = this.#deps;
    const previous = table.get(record.id);
    table.set(record);
    this.#timeouts.get(record.id)?.cancel();
    if (record.state === 'alive') this.#timeouts.delete(record.id);
    else this.#timeouts.set(record.id, this.#timeoutFor(record));
    if (broadcast) messenger.broadcast(record);
    this.#changed(record, previous);
  }

  #timeoutFor(record: NodeRecord): Timer {
    const { settings, timers } = this.#deps;
    if (record.state === 'suspect') {
      const verdict = withState(record, 'faulty', record.accuser);
      return new Suspicion(this.#deps, record, () => this.declare(verdict));
    }
    if (record.state === 'tombstone') return timers.after(settings.tombstoneTimeout, () => this.#forget(record));
    const timeout = record.state === 'faulty' && isMember(record) ? settings.faultyTimeout : settings.leaveTimeout;
    return timers.after(timeout, () => this.declare(withState(record, 'tombstone')));
  }

  #forget(record: NodeRecord): void {
    this.#timeouts.get(record.id)?.cancel();
    this.#timeouts.delete(record.id);
    this.#deps.table.delete(record);
    this.#deps.messenger.broadcasts.delete(record.id);
    this.#changed(undefined, record);
  }

  /** In a full table a live node takes the place of a departed one that can own nothing. */
  #makeRoom(record: NodeRecord): boolean {
    const { table, settings } = this.#deps;
    if (table.size < settings.maxMembers) return true;
    if (!isLive(record)) return false;
    for (const id of this.#timeouts.keys()) {
      const other = table.get(id) as NodeRecord;
      if (isLive(other) || (other.state === 'faulty' && isMember(other))) continue;
      this.#forget(other);
      return true;
    }
    return false;
  }
}

/** Only a `certain` verdict that comes as a rumor is believed without giving the node time to refute it. */
function isUnverifiedVerdict(record: NodeRecord, origin: RecordOrigin): boolean {
  return (record.state === 'faulty' || record.state === 'tombstone') && !(record.certain && origin === 'rumor');
}
