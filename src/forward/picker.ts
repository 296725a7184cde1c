import type { Member } from '../ring/member.ts';

export const DIVERGED = Symbol('the keys have different owners');

/** Chooses the member for each attempt. It may be asked more than once for one. */
export interface Picker {
  pick(keys: readonly string[], tried: readonly Member[]): Member | undefined | typeof DIVERGED;
  /** Each retry goes to a member not yet tried, so it need not wait, and there is none once all have been. */
  readonly failover: boolean;
}

/** Always the keys' one owner. */
export function ownerPicker(lookup: (key: string) => Member | undefined): Picker {
  return {
    failover: false,
    pick(keys) {
      const owner = lookup(keys[0] as string);
      for (let i = 1; i < keys.length; i++) if (lookup(keys[i] as string)?.name !== owner?.name) return DIVERGED;
      return owner;
    },
  };
}
