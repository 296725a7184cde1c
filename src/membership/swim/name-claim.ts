import { SetupError } from '../../common/errors.ts';
import type { Member } from '../../ring/member.ts';
import type { LocalSwimNode } from './local-node.ts';
import { isLive, isMember, type NodeRecord, outranks, withState } from './record.ts';
import type { NodeStateMachine } from './state-machine.ts';
import type { SwimDeps } from './swim-deps.ts';

/** How long the last holder of a name has to show that it still runs. */
const HOLDER_TIMEOUT = 2_000;

const holdsName = (record: NodeRecord): boolean => isLive(record) && isMember(record);

function conflictMessage({ profile }: NodeRecord): string {
  const where = `at ${profile.address} (gossip ${profile.gossip})`;
  return `The name ${JSON.stringify(profile.name)} belongs to a live member ${where}: give each node its own name`;
}

/** @internal Takes a member name, even from a dead process, and yields it to a live one of higher rank. */
export class NameClaim {
  readonly #deps: SwimDeps;
  readonly #stateMachine: NodeStateMachine;
  readonly #localNode: LocalSwimNode;
  #resolveScheduled = false;

  constructor(deps: SwimDeps, stateMachine: NodeStateMachine, localNode: LocalSwimNode) {
    this.#deps = deps;
    this.#stateMachine = stateMachine;
    this.#localNode = localNode;
  }

  /** Enters the list, or updates the entry. `wanted` turns false when a later announce or leave takes over. */
  async announce(member: Member, role: 'member' | 'unhealthy', wanted: () => boolean): Promise<void> {
    const { table, messenger, listener } = this.#deps;
    const { name, address, weight, labels } = member;
    if (isMember(table.self) && table.self.profile.name === name) {
      if (this.#localNode.update({ address, weight, labels, role })) await this.#localNode.notifyPeers();
      return;
    }
    const holders = this.#othersNamed(name).filter(holdsName);
    const found = await Promise.all(holders.map((holder) => messenger.checkOverTcp(holder, HOLDER_TIMEOUT)));
    if (!wanted()) return;
    const running = holders[found.indexOf('there')];
    if (running !== undefined) throw new SetupError(conflictMessage(running));

    listener.problem('name', null);
    this.#localNode.update({ name, address, weight, labels, role, generation: this.#nextGeneration(name) });
    await this.#localNode.notifyPeers(this.#tombstonePrevious(name, holders));
    // Two nodes may have found the name free at the same moment.
    const conflict = wanted() ? await this.#resolveConflict() : undefined;
    if (conflict !== undefined) throw new SetupError(conflict);
  }

  /** Looks for a conflict when a record has this node's name, but only once the whole message is merged. */
  recordChanged({ profile }: NodeRecord): void {
    const { table, timers } = this.#deps;
    if (this.#resolveScheduled || profile.name !== table.self.profile.name || profile.role === 'observer') return;
    this.#resolveScheduled = true;
    timers.after(0, () => {
      this.#resolveScheduled = false;
      if (isMember(table.self)) void this.#resolveConflict();
    });
  }

  /** Decides which process keeps the name. Gives the conflict's message if this one has lost. */
  async #resolveConflict(): Promise<string | undefined> {
    const { table, messenger, listener } = this.#deps;
    const { name } = table.self.profile;
    const winner = this.#othersNamed(name).find((other) => holdsName(other) && outranks(other, table.self));
    const found = winner && (await messenger.checkOverTcp(winner, HOLDER_TIMEOUT));
    // This node may have taken another name during the check. Silence decides nothing: the probes will.
    if (table.self.profile.name !== name || found === 'unknown') return undefined;
    if (winner !== undefined && found === 'there') {
      if (isMember(table.self) && this.#localNode.update({ role: 'observer' })) void this.#localNode.notifyPeers();
      listener.problem('name', conflictMessage(winner));
      return conflictMessage(winner);
    }
    if (!isMember(table.self)) return undefined;
    const tombstones = this.#tombstonePrevious(name, winner === undefined ? [] : [winner]);
    if (tombstones.length === 0) return undefined;
    this.#localNode.update({ generation: this.#nextGeneration(name) });
    void this.#localNode.notifyPeers(tombstones);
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

  /** Turns the name's earlier processes into tombstones, so that none is listed again when this one has left. */
  #tombstonePrevious(name: string, ended: readonly NodeRecord[]): NodeRecord[] {
    return this.#othersNamed(name)
      .filter((other) => other.state === 'faulty' || ended.some(({ id }) => id === other.id))
      .map((other) => withState(other, 'tombstone', 0, true))
      .filter((tombstone) => this.#stateMachine.declare(tombstone));
  }
}
