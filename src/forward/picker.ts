import type { Member } from '../ring/member.ts';
import type { OutboundRequest } from './transport.ts';

export const DIVERGED = Symbol('the keys have different owners');

/** Chooses the member for each attempt. It may be asked more than once for one. */
export interface Picker {
  pick(keys: readonly string[], tried: readonly Member[]): Member | undefined | typeof DIVERGED;
  /** Each retry goes to a member not yet tried, so it need not wait, and there is none once all have been. */
  readonly failover: boolean;
  /** Told of each pick that is acted on. */
  onAttempt?(member: Member, request: OutboundRequest): void;
}

/** Always the keys' one owner. */
export function ownerPicker(lookup: (key: string) => Member | undefined): Picker {
  return { failover: false, pick: (keys) => agreed(keys, lookup) };
}

/** The member that `choose` gives for every one of the keys. */
export function agreed(
  keys: readonly string[],
  choose: (key: string) => Member | undefined,
): Member | undefined | typeof DIVERGED {
  const member = choose(keys[0] as string);
  for (let i = 1; i < keys.length; i++) if (choose(keys[i] as string)?.name !== member?.name) return DIVERGED;
  return member;
}
