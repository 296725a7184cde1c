import type { Timer } from '../../clock.ts';
import type { Channel } from './channel.ts';
import type { Context } from './context.ts';
import { labelProblem } from './profile.ts';
import { isLive, isMember, type NodeRecord, supersedes, withState } from './record.ts';
import type { Spreader } from './spreader.ts';
import { Suspicion } from './suspicion.ts';

/** @internal A `sync` may hold old verdicts from the far side of a partition. A `join` is news to nobody else. */
export type Via = 'rumor' | 'sync' | 'join';

/** `record` is undefined once the node is forgotten. */
type Changed = (record: NodeRecord | undefined, previous: NodeRecord | undefined) => void;

/** @internal Decides what enters the table about other nodes, and ends each state when its time is up. */
export class Roster {
  readonly #context: Context;
  readonly #channel: Channel;
  readonly #spreader: Spreader;
  readonly #changed: Changed;
  /** One for each node that is not alive. */
  readonly #timeouts = new Map<number, Timer>();

  constructor(context: Context, channel: Channel, spreader: Spreader, changed: Changed) {
    this.#context = context;
    this.#channel = channel;
    this.#spreader = spreader;
    this.#changed = changed;
  }

  /** Takes in what a peer says of a node other than this one. */
  learn(record: NodeRecord, via: Via, from: string): void {
    const { table, settings } = this.#context;
    const known = table.get(record.id);
    if (known === undefined) {
      // Or nodes would hand the departed back and forth for ever. A fresh `leave` may have overtaken an `alive`.
      if (record.state === 'tombstone' || (record.state === 'leave' && via !== 'rumor')) return;
    } else if (!supersedes(record, known)) {
      if (record.state === 'suspect' && record.incarnation === known.incarnation) this.#confirm(record);
      return;
    }
    if (labelProblem(record.profile.labels, settings.labelLimits) !== undefined) this.#channel.reject('labels', from);
    else if (known === undefined && !this.#makeRoom(record)) this.#channel.reject('full', from);
    else if (known !== undefined && isLive(known) && isHearsay(record, via)) this.#doubt(record, known);
    else this.#commit(record, via !== 'join');
  }

  /** This node's own finding. It lapses if the target has raised its incarnation since. */
  suspect(target: NodeRecord): void {
    const record = withState(target, 'suspect', this.#context.table.self.id);
    const known = this.#context.table.get(target.id);
    if (known?.incarnation !== target.incarnation) return;
    if (known.state === 'alive') this.#commit(record, true);
    else if (!this.#confirm(record)) return;
    if (this.#context.settings.lifeguard) this.#channel.send(target, 'gossip', 0, [record]);
    this.#spreader.shout(record);
  }

  /** This node's own verdict. Says whether it is news. */
  declare(record: NodeRecord): boolean {
    const known = this.#context.table.get(record.id);
    if (known === undefined || !supersedes(record, known)) return false;
    this.#commit(record, true);
    return true;
  }

  /** Takes another node's verdict as a suspicion, so that a live member reincarnates before it loses a key. */
  #doubt(verdict: NodeRecord, known: NodeRecord): void {
    const record = withState(verdict, 'suspect', verdict.accuser);
    if (supersedes(record, known)) {
      this.#commit(record, true);
      this.#channel.send(record, 'gossip', 0, [record]);
    }
    this.#suspicionOf(record)?.hasten();
  }

  #confirm(record: NodeRecord): boolean {
    if (!this.#suspicionOf(record)?.confirm(record.accuser)) return false;
    this.#spreader.spread(record);
    return true;
  }

  #suspicionOf({ id }: NodeRecord): Suspicion | undefined {
    const timeout = this.#timeouts.get(id);
    return timeout instanceof Suspicion ? timeout : undefined;
  }

  #commit(record: NodeRecord, spread: boolean): void {
    const { table } = this.#context;
    const previous = table.get(record.id);
    table.set(record);
    this.#timeouts.get(record.id)?.cancel();
    if (record.state === 'alive') this.#timeouts.delete(record.id);
    else this.#timeouts.set(record.id, this.#timeoutFor(record));
    if (spread) this.#spreader.spread(record);
    this.#changed(record, previous);
  }

  #timeoutFor(record: NodeRecord): Timer {
    const { settings, timers } = this.#context;
    if (record.state === 'suspect') {
      const verdict = withState(record, 'faulty', record.accuser);
      return new Suspicion(this.#context, this.#channel, record, () => this.declare(verdict));
    }
    if (record.state === 'tombstone') return timers.after(settings.tombstoneTimeout, () => this.#forget(record));
    const timeout = record.state === 'faulty' && isMember(record) ? settings.faultyTimeout : settings.leaveTimeout;
    return timers.after(timeout, () => this.declare(withState(record, 'tombstone')));
  }

  #forget(record: NodeRecord): void {
    this.#timeouts.get(record.id)?.cancel();
    this.#timeouts.delete(record.id);
    this.#context.table.delete(record);
    this.#context.rumors.delete(record.id);
    this.#changed(undefined, record);
  }

  /** In a full table a live node takes the place of a departed one that can own nothing. */
  #makeRoom(record: NodeRecord): boolean {
    const { table, settings } = this.#context;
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

function isHearsay(record: NodeRecord, via: Via): boolean {
  return (record.state === 'faulty' || record.state === 'tombstone') && !(record.certain && via === 'rumor');
}
