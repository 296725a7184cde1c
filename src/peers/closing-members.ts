import type { Clock } from '../common/clock.ts';
import type { DataPlaneHandle } from '../node/plane-handles.ts';
import type { Member } from '../ring/member.ts';

/** What a member's port says of itself. `unknown` is a question that broke off, as one does at the moment of closing. */
export type PortStatus = 'open' | 'closing' | 'closed' | 'unknown';

export interface ClosingMembersDeps {
  readonly clock: Clock;
  readonly planes: Iterable<Pick<DataPlaneHandle, 'suspend' | 'resume' | 'memberReady'>>;
  statusOf(address: string): Promise<PortStatus>;
}

const ASK_EVERY = 100;
/** A member that never closes its port is sent requests again after this many ms. */
const LONGEST_SUSPENSION = 10_000;

/**
 * Keeps requests away from members that are about to close their port. A connection made in that instant is reset, and
 * nobody could tell whether its request had run.
 */
export class ClosingMembers {
  readonly #deps: ClosingMembersDeps;
  /** By address, so at most one for each member. Each resolves when no request is on its way there. */
  readonly #watched = new Map<string, Promise<void>>();
  /** By name: whether the member has said, while suspended, that its next process is ready. */
  readonly #suspended = new Map<string, boolean>();
  #closed = false;

  constructor(deps: ClosingMembersDeps) {
    this.#deps = deps;
  }

  /** Call on word that the member is closing. Only the member itself is believed, so the word needs no trust. */
  async check(member: Member): Promise<void> {
    // A question that is already on its way may have been answered before the member began to close.
    const earlier = this.#watched.get(member.address);
    if (earlier !== undefined) await earlier;
    await this.#watchOnce(member);
  }

  /** Wakes the requests that wait for the member, as soon as they can reach it. */
  memberReady(name: string): void {
    if (this.#suspended.has(name)) this.#suspended.set(name, true);
    else for (const plane of this.#deps.planes) plane.memberReady(name);
  }

  close(): void {
    this.#closed = true;
  }

  #watchOnce(member: Member): Promise<void> {
    const { address } = member;
    let clear = this.#watched.get(address);
    if (clear === undefined) {
      clear = new Promise((onClear) => {
        void this.#watch(member, onClear).finally(() => {
          this.#watched.delete(address);
          onClear();
        });
      });
      this.#watched.set(address, clear);
    }
    return clear;
  }

  async #watch(member: Member, onClear: () => void): Promise<void> {
    const { clock, planes } = this.#deps;
    let status = await this.#deps.statusOf(member.address);
    if (status === 'unknown') status = await this.#deps.statusOf(member.address);
    if (status !== 'closing') return;
    this.#suspended.set(member.name, false);
    void Promise.all([...planes].map((plane) => plane.suspend(member))).then(onClear);
    const end = clock.now() + LONGEST_SUSPENSION;
    while ((status === 'closing' || status === 'unknown') && clock.now() < end && !this.#closed) {
      await new Promise<void>((resolve) => clock.after(ASK_EVERY, resolve));
      status = await this.#deps.statusOf(member.address);
    }
    const ready = this.#suspended.get(member.name);
    this.#suspended.delete(member.name);
    for (const plane of planes) plane.resume(member);
    if (ready) this.memberReady(member.name);
  }
}
