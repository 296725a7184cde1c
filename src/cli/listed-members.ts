import { quote, SetupError } from '../common/errors.ts';
import type { Config } from '../config/types.ts';
import { readMemberFile } from '../membership/member-file.ts';
import type { Member } from '../ring/member.ts';
import type { RingSpec } from '../ring/ring.ts';
import { ringsOn, sizeMistake } from '../ring/size-limits.ts';
import { likelyFix } from '../settings/suggest.ts';

/** The members, where they can be known without a running node. */
export function listedMembers({ membership, rings }: Config): Member[] | undefined {
  return membership.file ? membersFor(rings, membership.file.path) : membership.static;
}

/** Reads a member file, and refuses it if it would make these rings too large. */
export function membersFor(rings: Readonly<Record<string, RingSpec>>, file: string): Member[] {
  const members = readMemberFile(file);
  const mistake = sizeMistake(ringsOn(rings, members));
  if (mistake !== undefined) throw new SetupError(`${file}: ${mistake}`);
  return members;
}

/** Throws a SetupError, with the likely fix, if `--ring` is none of `rings`. */
export function checkRingName(name: string, rings: readonly string[]): void {
  if (!rings.includes(name)) throw new SetupError(`--ring: there is no ring ${quote(name)}: ${likelyFix(name, rings)}`);
}
