import { SetupError } from '../../common/errors.ts';
import type { Member } from '../../ring/member.ts';
import type { SwimDeps } from './deps.ts';
import type { LocalSwimNode } from './local-node.ts';
import type { Messenger } from './messenger.ts';
import { isLive, isMember, type NodeRecord, outranks, withState } from './record.ts';
import type { NodeStateMachine } from './state-machine.ts';

/** How long the last holder of a name has to show that it still runs. */
const HOLDER_TIMEOUT = 2_000;

const holdsName = (record: NodeRecord): boolean => isLive(record) && isMember(record);

function conflictMessage({ profile }: NodeRecord): string {
  const where = `at ${profile.address} (gossip ${profile.gossip})`;
  return `The name ${JSON.stringify(profile.name)} belongs to a live member ${where}: give each node its own name`;
}

/**
 * Takes a member name, from a process that has ended if need be, and gives it up to a live one that outranks this.
 * @internal
 */
export class NameClaim {
  readonly #deps: SwimDeps;
  readonly #messenger: Messenger;
  readonly #stateMachine: NodeStateMachine;
  readonly #self: LocalSwimNode;
  readonly #conflict: (problem: string | null) => void;
  #resolveScheduled = false;

  constructor(
    deps: SwimDeps,
    messenger: Messenger,
    stateMachine: NodeStateMachine,
    self: LocalSwimNode,
    conflict: (text: string | null) => void,
  ) {
    this.#deps = deps;
    this.#messenger = messenger;
    this.#stateMachine = stateMachine;
    this.#self = self;
    this.#conflict = conflict;
  }

  /** Does nothing more once `wanted` turns false. */
  async announce(member: Member, role: 'member' | 'unhealthy', wanted: () => boolean): Promise<void> {
    const { self } = this.#deps.table;
    const { name, address, weight, labels } = member;
    if (isMember(self) && self.profile.name === name) {
      if (this.#self.update({ address, weight, labels, role })) await this.#self.notifyPeers();
      return;
    }
    const holders = this.#othersNamed(name).filter(holdsName);
    const found = await Promise.all(holders.map((holder) => this.#messenger.checkOverTcp(holder, HOLDER_TIMEOUT)));
    if (!wanted()) return;
    const running = holders[found.indexOf('there')];
    if (running !== undefined) throw new SetupError(conflictMessage(running));

    this.#conflict(null);
    this.#self.update({ name, address, weight, labels, role, generation: this.#nextGeneration(name) });
    await this.#self.notifyPeers(this.#tombstonePrevious(name, holders));
    // Two nodes may have found the name free at the same moment.
    const conflict = wanted() ? await this.#resolveConflict() : undefined;
    if (conflict !== undefined) throw new SetupError(conflict);
  }

  recordChanged({ profile }: NodeRecord): void {
    const { table, timers } = this.#deps;
    if (this.#resolveScheduled || profile.name !== table.self.profile.name || profile.role === 'observer') return;
    this.#resolveScheduled = true;
    timers.after(0, () => {
      this.#resolveScheduled = false;
      if (isMember(table.self)) void this.#resolveConflict();
    });
  }

  /** Settles with other processes of the same name. Gives the conflict if this one has lost. */
  async #resolveConflict(): Promise<string | undefined> {
    const { table } = this.#deps;
    const { name } = table.self.profile;
    const winner = this.#othersNamed(name).find((rival) => holdsName(rival) && outranks(rival, table.self));
    const found = winner && (await this.#messenger.checkOverTcp(winner, HOLDER_TIMEOUT));
    if (table.self.profile.name !== name || found === 'unknown') return undefined;
    if (winner !== undefined && found === 'there') {
      if (isMember(table.self) && this.#self.update({ role: 'observer' })) void this.#self.notifyPeers();
      this.#conflict(conflictMessage(winner));
      return conflictMessage(winner);
    }
    if (!isMember(table.self)) return undefined;
    const retired = this.#tombstonePrevious(name, winner === undefined ? [] : [winner]);
    if (retired.length === 0) return undefined;
    this.#self.update({ generation: this.#nextGeneration(name) });
    void this.#self.notifyPeers(retired);
    return undefined;
  }

  #othersNamed(name: string): NodeRecord[] {
    const { table } = this.#deps;
    const others = table.all().filter(({ id }) => id !== table.self.id);
    return others.filter(({ profile }) => profile.name === name && profile.role !== 'observer');
  }

  #nextGeneration(name: string): number {
    const generations = this.#othersNamed(name).map(({ profile }) => profile.generation);
    return Math.max(this.#deps.table.self.profile.generation, ...generations) + 1;
  }

  /** Buries the name's earlier processes, so that none is listed again when this one has left. */
  #tombstonePrevious(name: string, ended: readonly NodeRecord[]): NodeRecord[] {
    return this.#othersNamed(name)
      .filter((rival) => rival.state === 'faulty' || ended.some(({ id }) => id === rival.id))
      .map((rival) => withState(rival, 'tombstone', 0, true))
      .filter((tombstone) => this.#stateMachine.declare(tombstone));
  }
}
