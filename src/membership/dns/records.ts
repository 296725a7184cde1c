import { SocketAddress } from 'node:net';
import type { Answer } from 'dns-packet';
import type { DnsQuestion } from './query.ts';
import { canonicalName } from './resolv-conf.ts';

/** The records of one name and type. */
export interface RecordSet {
  readonly records: readonly Answer[];
  /** The name at the end of its CNAMEs. */
  readonly owner: string;
  /** In milliseconds: the least of the records' and the CNAMEs'. */
  readonly ttl: number;
}

/** The longest chain that is followed, which also ends a loop. */
export const MAX_CNAMES = 16;

/** RFC 2181 has a TTL with its top bit set count as 0. */
function leastTtl(records: readonly Answer[]): number {
  const seconds = records.map((record) => (record.type === 'OPT' ? 0 : (record.ttl ?? 0)));
  return 1000 * seconds.reduce((least, ttl) => Math.min(least, ttl < 2 ** 31 ? ttl : 0), Number.POSITIVE_INFINITY);
}

/** One section of a reply, by name. */
export class ReplySection {
  readonly #byName = new Map<string, Answer[]>();

  constructor(records: readonly Answer[]) {
    for (const record of records) {
      const name = canonicalName(record.name);
      const known = this.#byName.get(name);
      if (known) known.push(record);
      else this.#byName.set(name, [record]);
    }
  }

  /** Follows CNAMEs as far as the section has them. */
  find({ name, type }: DnsQuestion): RecordSet {
    const aliases: Answer[] = [];
    for (let owner = name; ; ) {
      const owned = this.#byName.get(owner) ?? [];
      const records = owned.filter((record) => record.type === type);
      const alias = owned.find((record) => record.type === 'CNAME');
      if (records.length > 0 || alias?.type !== 'CNAME' || aliases.length === MAX_CNAMES) {
        return { records, owner, ttl: leastTtl([...aliases, ...records]) };
      }
      aliases.push(alias);
      owner = canonicalName(alias.data);
    }
  }
}

/** Sorted, without repeats. A member may be named by its address, so IPv6 has the one spelling that Node gives it. */
export function addressesOf({ records }: RecordSet): string[] {
  const addresses = records.flatMap((record) => {
    if (record.type === 'AAAA') return new SocketAddress({ address: record.data, family: 'ipv6' }).address;
    return record.type === 'A' ? record.data : [];
  });
  return [...new Set(addresses)].sort();
}
