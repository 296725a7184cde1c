import type { Timer } from '../../common/clock.ts';
import type { SwimDeps } from './deps.ts';
import type { Disseminator } from './disseminator.ts';
import type { Messenger } from './messenger.ts';
import { labelProblem } from './profile.ts';
import { isLive, isMember, type NodeRecord, supersedes, withState } from './record.ts';
import { Suspicion } from './suspicion.ts';

/** @internal A `sync` may hold old verdicts from the far side of a partition. A `join` is news to nobody else. */
export type RecordOrigin = 'rumor' | 'sync' | 'join';

/** `record` is undefined once the node is forgotten. */
type Changed = (record: NodeRecord | undefined, previous: NodeRecord | undefined) => void;

/** @internal Decides what enters the table about other nodes, and ends each state when its time is up. */
export class NodeStateMachine {
  readonly #deps: SwimDeps;
  readonly #messenger: Messenger;
  readonly #disseminator: Disseminator;
  readonly #changed: Changed;
  /** One for each node that is not alive. */
  readonly #timeouts = new Map<number, Timer>();

  constructor(deps: SwimDeps, messenger: Messenger, disseminator: Disseminator, changed: Changed) {
    this.#deps = deps;
    this.#messenger = messenger;
    this.#disseminator = disseminator;
    this.#changed = changed;
  }

  /** Takes in what a peer says of a node other than this one. */
  merge(record: NodeRecord, origin: RecordOrigin, from: string): void {
    const { table, settings } = this.#deps;
    const known = table.get(record.id);
    if (known === undefined) {
      // Or nodes would hand the departed back and forth for ever. A fresh `leave` may have overtaken an `alive`.
      if (record.state === 'tombstone' || (record.state === 'leave' && origin !== 'rumor')) return;
    } else if (!supersedes(record, known)) {
      if (record.state === 'suspect' && record.incarnation === known.incarnation) this.#confirm(record);
      return;
    }
    if (labelProblem(record.profile.labels, settings.labelLimits) !== undefined) this.#messenger.reject('labels', from);
    else if (known === undefined && !this.#makeRoom(record)) this.#messenger.reject('full', from);
    else if (known !== undefined && isLive(known) && isUnverifiedVerdict(record, origin))
      this.#suspectInstead(record, known);
    else this.#commit(record, origin !== 'join');
  }

  /** This node's own finding. It lapses if the target has raised its incarnation since. */
  suspect(target: NodeRecord): void {
    const record = withState(target, 'suspect', this.#deps.table.self.id);
    const known = this.#deps.table.get(target.id);
    if (known?.incarnation !== target.incarnation) return;
    if (known.state === 'alive') this.#commit(record, true);
    else if (!this.#confirm(record)) return;
    if (this.#deps.settings.lifeguard) this.#messenger.send(target, 'gossip', 0, [record]);
    this.#disseminator.sendNow(record);
  }

  /** This node's own verdict. Says whether it is news. */
  declare(record: NodeRecord): boolean {
    const known = this.#deps.table.get(record.id);
    if (known === undefined || !supersedes(record, known)) return false;
    this.#commit(record, true);
    return true;
  }

  /** Takes another node's verdict as a suspicion, so that a live member reincarnates before it loses a key. */
  #suspectInstead(verdict: NodeRecord, known: NodeRecord): void {
    const record = withState(verdict, 'suspect', verdict.accuser);
    if (supersedes(record, known)) {
      this.#commit(record, true);
      this.#messenger.send(record, 'gossip', 0, [record]);
    }
    this.#suspicionOf(record)?.confirmFully();
  }

  #confirm(record: NodeRecord): boolean {
    if (!this.#suspicionOf(record)?.confirm(record.accuser)) return false;
    this.#disseminator.enqueue(record);
    return true;
  }

  #suspicionOf({ id }: NodeRecord): Suspicion | undefined {
    const timeout = this.#timeouts.get(id);
    return timeout instanceof Suspicion ? timeout : undefined;
  }

  #commit(record: NodeRecord, spread: boolean): void {
    const { table } = this.#deps;
    const previous = table.get(record.id);
    table.set(record);
    this.#timeouts.get(record.id)?.cancel();
    if (record.state === 'alive') this.#timeouts.delete(record.id);
    else this.#timeouts.set(record.id, this.#timeoutFor(record));
    if (spread) this.#disseminator.enqueue(record);
    this.#changed(record, previous);
  }

  #timeoutFor(record: NodeRecord): Timer {
    const { settings, timers } = this.#deps;
    if (record.state === 'suspect') {
      const verdict = withState(record, 'faulty', record.accuser);
      return new Suspicion(this.#deps, this.#messenger, record, () => this.declare(verdict));
    }
    if (record.state === 'tombstone') return timers.after(settings.tombstoneTimeout, () => this.#forget(record));
    const timeout = record.state === 'faulty' && isMember(record) ? settings.faultyTimeout : settings.leaveTimeout;
    return timers.after(timeout, () => this.declare(withState(record, 'tombstone')));
  }

  #forget(record: NodeRecord): void {
    this.#timeouts.get(record.id)?.cancel();
    this.#timeouts.delete(record.id);
    this.#deps.table.delete(record);
    this.#deps.broadcasts.delete(record.id);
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

function isUnverifiedVerdict(record: NodeRecord, origin: RecordOrigin): boolean {
  return (record.state === 'faulty' || record.state === 'tombstone') && !(record.certain && origin === 'rumor');
}
