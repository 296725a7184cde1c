import type { Clock } from '../common/clock.ts';
import type { Member } from '../ring/member.ts';

/** What a member's port says of itself. `unknown` is a question that broke off, as one does at the moment of closing. */
export type PortStatus = 'open' | 'closing' | 'closed' | 'unknown';

/** What a data plane does about a member that closes and comes back. */
export interface MemberSuspender {
  /** Takes the member for unreachable until `resume`. Resolves when no request is on its way there. */
  suspend(member: Member): Promise<void>;
  resume(member: Member): void;
  /** That member has this node's ring, so requests that wait to try it again need wait no longer. */
  memberReady(name: string): void;
}

interface ClosingMembersDeps {
  readonly clock: Clock;
  readonly planes: Iterable<MemberSuspender>;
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

  /** Call on a notice or a refusal. Only the member's own answer is acted on, so neither needs to be trusted. */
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
    let stopped = this.#watched.get(address);
    if (stopped === undefined) {
      stopped = new Promise((onStopped) => {
        void this.#watch(member, onStopped).finally(() => {
          this.#watched.delete(address);
          onStopped();
        });
      });
      this.#watched.set(address, stopped);
    }
    return stopped;
  }

  async #watch(member: Member, onStopped: () => void): Promise<void> {
    const { clock, planes } = this.#deps;
    let status = await this.#deps.statusOf(member.address);
    if (status === 'unknown') status = await this.#deps.statusOf(member.address);
    if (status !== 'closing') return;
    this.#suspended.set(member.name, false);
    void Promise.all([...planes].map((plane) => plane.suspend(member))).then(onStopped);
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
