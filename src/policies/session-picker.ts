import type { MemberPicker, Picked } from '../forward/dispatch.ts';
import type { Fault, KeyedRequest } from '../forward/transport.ts';
import type { Key } from '../ring/key.ts';
import type { Member } from '../ring/member.ts';

/**
 * Picks a session's member until that cannot be reached or refuses the request, and then as for a request without a
 * session. Other faults are retried where the session is, because any other member would tell the client that it is over.
 */
export class SessionPicker implements MemberPicker {
  readonly #member: Member;
  readonly #otherwise: () => MemberPicker;
  #fallback: MemberPicker | undefined;

  constructor(member: Member, otherwise: () => MemberPicker) {
    this.#member = member;
    this.#otherwise = otherwise;
  }

  get failover(): boolean {
    return this.#fallback?.failover ?? false;
  }

  pick(keys: readonly Key[]): Picked {
    return this.#fallback ? this.#fallback.pick(keys) : this.#member;
  }

  onAttempt(member: Member, request: KeyedRequest): void {
    if (request.traits) request.traits.bySession = this.#fallback === undefined;
    this.#fallback?.onAttempt?.(member, request);
  }

  onFault({ kind }: Fault): void {
    if (kind === 'unreachable' || kind === 'misdirected') this.#fallback ??= this.#otherwise();
  }
}
