import { SetupError } from '../../errors.ts';
import type { Member } from '../../ring/member.ts';
import type { Channel } from './channel.ts';
import type { Context } from './context.ts';
import { isLive, isMember, type NodeRecord, outranks, withState } from './record.ts';
import type { Roster } from './roster.ts';
import type { Self } from './self.ts';

/** How long the last holder of a name has to show that it still runs. */
const HOLDER_TIMEOUT = 2_000;

const holds = (record: NodeRecord): boolean => isLive(record) && isMember(record);

function conflictWith({ profile }: NodeRecord): string {
  const where = `at ${profile.address} (gossip ${profile.gossip})`;
  return `The name ${JSON.stringify(profile.name)} belongs to a live member ${where}: give each node its own name`;
}

/**
 * Takes a member name, from a process that has ended if need be, and gives it up to a live one that outranks this.
 * @internal
 */
export class Claim {
  readonly #context: Context;
  readonly #channel: Channel;
  readonly #roster: Roster;
  readonly #self: Self;
  readonly #conflict: (problem: string | null) => void;
  #reviewDue = false;

  constructor(context: Context, channel: Channel, roster: Roster, self: Self, conflict: (text: string | null) => void) {
    this.#context = context;
    this.#channel = channel;
    this.#roster = roster;
    this.#self = self;
    this.#conflict = conflict;
  }

  /** Does nothing more once `wanted` turns false. */
  async enter(member: Member, role: 'member' | 'unhealthy', wanted: () => boolean): Promise<void> {
    const { self } = this.#context.table;
    const { name, address, weight, labels } = member;
    if (isMember(self) && self.profile.name === name) {
      if (this.#self.change({ address, weight, labels, role })) await this.#self.tell();
      return;
    }
    const holders = this.#rivals(name).filter(holds);
    const found = await Promise.all(holders.map((holder) => this.#channel.check(holder, HOLDER_TIMEOUT)));
    if (!wanted()) return;
    const running = holders[found.indexOf('there')];
    if (running !== undefined) throw new SetupError(conflictWith(running));

    this.#conflict(null);
    this.#self.change({ name, address, weight, labels, role, generation: this.#nextGeneration(name) });
    await this.#self.tell(this.#retire(name, holders));
    // Two nodes may have found the name free at the same moment.
    const conflict = wanted() ? await this.#review() : undefined;
    if (conflict !== undefined) throw new SetupError(conflict);
  }

  changed({ profile }: NodeRecord): void {
    const { table, timers } = this.#context;
    if (this.#reviewDue || profile.name !== table.self.profile.name || profile.role === 'observer') return;
    this.#reviewDue = true;
    timers.after(0, () => {
      this.#reviewDue = false;
      if (isMember(table.self)) void this.#review();
    });
  }

  /** Settles with other processes of the same name. Gives the conflict if this one has lost. */
  async #review(): Promise<string | undefined> {
    const { table } = this.#context;
    const { name } = table.self.profile;
    const winner = this.#rivals(name).find((rival) => holds(rival) && outranks(rival, table.self));
    const found = winner && (await this.#channel.check(winner, HOLDER_TIMEOUT));
    if (table.self.profile.name !== name || found === 'unknown') return undefined;
    if (winner !== undefined && found === 'there') {
      if (isMember(table.self) && this.#self.change({ role: 'observer' })) void this.#self.tell();
      this.#conflict(conflictWith(winner));
      return conflictWith(winner);
    }
    if (!isMember(table.self)) return undefined;
    const retired = this.#retire(name, winner === undefined ? [] : [winner]);
    if (retired.length === 0) return undefined;
    this.#self.change({ generation: this.#nextGeneration(name) });
    void this.#self.tell(retired);
    return undefined;
  }

  #rivals(name: string): NodeRecord[] {
    const { table } = this.#context;
    const others = table.all().filter(({ id }) => id !== table.self.id);
    return others.filter(({ profile }) => profile.name === name && profile.role !== 'observer');
  }

  #nextGeneration(name: string): number {
    const generations = this.#rivals(name).map(({ profile }) => profile.generation);
    return Math.max(this.#context.table.self.profile.generation, ...generations) + 1;
  }

  /** Buries the name's earlier processes, so that none is listed again when this one has left. */
  #retire(name: string, ended: readonly NodeRecord[]): NodeRecord[] {
    return this.#rivals(name)
      .filter((rival) => rival.state === 'faulty' || ended.some(({ id }) => id === rival.id))
      .map((rival) => withState(rival, 'tombstone', 0, true))
      .filter((tombstone) => this.#roster.declare(tombstone));
  }
}
