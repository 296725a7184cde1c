import { likelyFix } from '../config/suggest.ts';
import type { Config } from '../config/types.ts';
import { SetupError } from '../errors.ts';
import { readMemberFile } from '../membership/member-file.ts';
import { quote } from '../membership/validate.ts';
import type { Member } from '../ring/member.ts';

/** The members, where they can be known without a running node. */
export function listedMembers({ membership }: Config): Member[] | undefined {
  return membership.file ? readMemberFile(membership.file.path) : membership.static;
}

export function checkRingName(name: string, rings: readonly string[]): void {
  if (!rings.includes(name)) throw new SetupError(`--ring: there is no ring ${quote(name)}: ${likelyFix(name, rings)}`);
}
