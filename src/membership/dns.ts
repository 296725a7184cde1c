import type { RecordWithTtl, SrvRecord } from 'node:dns';
import { Resolver } from 'node:dns/promises';
import { formatAddress } from '../address.ts';
import { type Clock, systemClock } from '../clock.ts';
import { codeOf, messageOf, SetupError } from '../errors.ts';
import type { Member } from '../ring/member.ts';
import { allAlive, ListSource } from './list-source.ts';
import { pause } from './pause.ts';
import { byPriority, type ResolvedTarget, srvMembers } from './srv.ts';
import { checkMembers, quote } from './validate.ts';

export interface DnsOptions {
  /** The full name: search domains are not applied. */
  readonly name: string;
  /** Default: SRV if the name starts with `_`, else both. */
  readonly type?: 'A' | 'AAAA' | 'both' | 'SRV';
  /** Needed unless the type is SRV. */
  readonly port?: number;
  /** `ip` or `ip:port`. Default: the system's. */
  readonly servers?: readonly string[];
  /** Default 1 s. Also the wait after a failure. */
  readonly minTtl?: number;
  /** Default 30 s. */
  readonly maxTtl?: number;
  readonly clock?: Clock;
}

type Family = 'A' | 'AAAA';

interface Addresses {
  readonly hosts: readonly string[];
  readonly expires: number;
}

/** Node does not give the TTL of SRV records, so their targets' TTL stands in for it, up to this. */
const SRV_REFRESH = 5000;
const PARALLEL_TARGETS = 32;
const QUERY = { timeout: 1000, tries: 2 };

/** The server said that there is no such record, which is an answer and not a failure. */
const isAbsent = (error: unknown): boolean => ['ENOTFOUND', 'ENODATA'].includes(codeOf(error) ?? '');

/** The members that a DNS name stands for, asked again when its TTL runs out. */
export class DnsSource extends ListSource {
  readonly #options: Required<DnsOptions>;
  /** The last answer for each family and name. Only those that the latest refresh asked for are kept. */
  #known = new Map<string, Addresses>();
  #asked = new Map<string, Addresses>();
  #troubles: string[] = [];
  #resolver: Resolver;

  constructor(options: DnsOptions) {
    super();
    const { name, type = name.startsWith('_') ? 'SRV' : 'both', port = 0, servers = [] } = options;
    const { minTtl = 1000, maxTtl = 30_000, clock = systemClock } = options;
    if (name.length > 254 || !/^(?:[\w-]{1,63}\.)*[\w-]{1,63}\.?$/.test(name)) {
      throw new SetupError(`${quote(name)} is not a DNS name`);
    }
    if (type !== 'SRV' && !(Number.isInteger(port) && port > 0 && port < 65_536)) {
      throw new SetupError(`DNS membership needs a port for ${name}, since only SRV records carry one`);
    }
    this.#options = { name, type, port, servers, minTtl, maxTtl, clock };
    this.#resolver = this.#newResolver();
  }

  async start(): Promise<void> {
    void this.#poll();
  }

  override async close(): Promise<void> {
    await super.close();
    this.#resolver.cancel();
  }

  #newResolver(): Resolver {
    const resolver = new Resolver(QUERY);
    try {
      if (this.#options.servers.length > 0) resolver.setServers(this.#options.servers);
    } catch (error) {
      throw new SetupError(`a DNS server must be an IP address with an optional port: ${messageOf(error)}`);
    }
    return resolver;
  }

  async #poll(): Promise<void> {
    const { name, type, minTtl, maxTtl, clock } = this.#options;
    while (!this.signal.aborted) {
      // A new resolver has no cache, and reads the system's settings afresh.
      this.#resolver = this.#newResolver();
      this.#asked = new Map();
      this.#troubles = [];
      try {
        const members = type === 'SRV' ? await this.#fromSrv() : await this.#fromAddresses(type);
        if (members.length > 0) this.publish(allAlive(checkMembers(members)));
        else if (this.#troubles.length === 0) this.#troubles.push('the answer is empty');
      } catch (error) {
        this.#troubles.push(messageOf(error));
      }
      if (this.#asked.size > 0) this.#known = this.#asked;
      const [first, ...more] = this.#troubles.sort();
      this.report(first ? `DNS ${name}: ${first}${more.length > 0 ? ` (and ${more.length} more)` : ''}` : null);

      let wait = first ? 0 : type === 'SRV' ? SRV_REFRESH : maxTtl;
      for (const { hosts, expires } of this.#known.values()) {
        if (hosts.length > 0) wait = Math.min(wait, expires - clock.now());
      }
      await pause(clock, Math.max(Math.min(wait, maxTtl), minTtl), this.signal);
    }
  }

  /** Undefined when the query failed and there is no earlier answer to stand in. */
  async #hosts(name: string, family: Family): Promise<readonly string[] | undefined> {
    const { clock, maxTtl, type } = this.#options;
    const id = `${family} ${name}`;
    const now = clock.now();
    let answer = this.#known.get(id);
    if (answer === undefined || type !== 'SRV' || answer.expires <= now) {
      try {
        this.signal.throwIfAborted();
        const records: RecordWithTtl[] = await this.#resolver[family === 'A' ? 'resolve4' : 'resolve6'](name, {
          ttl: true,
        });
        const ttl = records.reduce((least, record) => Math.min(least, record.ttl * 1000), maxTtl);
        answer = { hosts: [...new Set(records.map(({ address }) => address))].sort(), expires: now + ttl };
      } catch (error) {
        if (isAbsent(error)) answer = { hosts: [], expires: now };
        else this.#troubles.push(messageOf(error));
      }
    }
    if (answer !== undefined) this.#asked.set(id, answer);
    return answer?.hosts;
  }

  async #fromAddresses(type: Family | 'both'): Promise<Partial<Member>[]> {
    const { name, port } = this.#options;
    const families: Family[] = type === 'both' ? ['A', 'AAAA'] : [type];
    const answers = await Promise.all(families.map((family) => this.#hosts(name, family)));
    const hosts = answers.flatMap((found) => found ?? []);
    return hosts.map((host) => ({ address: formatAddress({ kind: 'tcp', host, port, tls: false }) }));
  }

  async #fromSrv(): Promise<Member[]> {
    const records = await this.#resolver.resolveSrv(this.#options.name).catch((error): SrvRecord[] => {
      if (isAbsent(error)) return [];
      throw error;
    });
    for (const group of byPriority(records)) {
      const targets: ResolvedTarget[] = [];
      let unsure = false;
      for (let at = 0; at < group.length; at += PARALLEL_TARGETS) {
        const batch = group.slice(at, at + PARALLEL_TARGETS).map(async (record) => {
          const hosts = await this.#targetHosts(record.name);
          if (hosts === undefined) unsure = true;
          else if (hosts[0] === undefined) this.#troubles.push(`the target ${quote(record.name)} has no address`);
          else targets.push({ ...record, host: hosts[0] });
        });
        await Promise.all(batch);
      }
      // A failure is no reason to move every key to the next priority.
      if (targets.length > 0 || unsure) return srvMembers(targets);
    }
    return [];
  }

  async #targetHosts(name: string): Promise<readonly string[] | undefined> {
    const hosts = await this.#hosts(name, 'A');
    return hosts?.length === 0 ? this.#hosts(name, 'AAAA') : hosts;
  }
}
