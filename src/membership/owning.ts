import type { MemberRecord } from './source.ts';

/** The members that own keys on a ring. On a `pinned` ring a failure never moves a key, so the failed stay. */
export function owningMembers(records: readonly MemberRecord[], ownership: string): MemberRecord[] {
  return records.filter(
    ({ status }) =>
      status === 'alive' ||
      status === 'suspect' ||
      (ownership === 'pinned' && (status === 'unhealthy' || status === 'faulty')),
  );
}
