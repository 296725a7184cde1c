import { setMaxListeners } from 'node:events';
import { formatEndpoint } from '../../common/address.ts';
import { type Clock, systemClock } from '../../common/clock.ts';
import { messageOf, quote, SetupError } from '../../common/errors.ts';
import { pause } from '../../common/waiting.ts';
import type { Member } from '../../ring/member.ts';
import type { Parsed } from '../../settings/setting.ts';
import { allAlive, ListSource } from '../list-source.ts';
import type { dnsSettings } from '../source-settings.ts';
import { checkMembers } from '../validate.ts';
import { addressesOf, type ReplySection } from './records.ts';
import {
  type DnsServer,
  isDnsName,
  parseServer,
  type ResolvConf,
  searchNames,
  systemResolvConf,
} from './resolv-conf.ts';
import { StubResolver } from './resolver.ts';
import { byPriority, srvMembers, srvRecordsOf } from './srv.ts';

/** `minTtl` is also the wait after a failure. */
interface DnsOptions extends Parsed<typeof dnsSettings> {
  readonly type: Family | 'both' | 'SRV';
  /** How long a server may be silent before the next is asked. Default 1 s. */
  readonly timeout?: number;
  /** Called for each refresh. Default: the system's. */
  readonly resolvConf?: () => ResolvConf | Promise<ResolvConf>;
  readonly clock?: Clock;
}

type Family = 'A' | 'AAAA';

interface CachedAddresses {
  readonly hosts: readonly string[];
  readonly expires: number;
}

/** What one full name stands for. Undefined if it has no records, so that the search goes on. */
type FoundMembers = Partial<Member>[] | undefined;

/** The longest wait between SRV lookups, whatever the TTL. */
const SRV_REFRESH = 5000;
const PARALLEL_TARGETS = 32;
const EMPTY = 'the answer is empty';

function checkServer(text: string): DnsServer {
  const server = parseServer(text);
  if (server) return server;
  throw new SetupError(`a DNS server must be an IP address with an optional port, not ${quote(text)}`);
}

/** The members that a DNS name stands for, asked again when its TTL runs out. */
export class DnsSource extends ListSource {
  readonly #options: Required<Omit<DnsOptions, 'servers' | 'timeout'>>;
  readonly #servers: readonly DnsServer[];
  readonly #resolver: StubResolver;
  /** The last answer for each family and name. Only those that the latest list was made from are kept. */
  #cache = new Map<string, CachedAddresses>();
  /** The answers used for the full name being tried. They replace `#cache` if that name gives the list. */
  #nextCache = new Map<string, CachedAddresses>();
  /** The full name that gave the latest list. */
  #fullName: string | undefined;
  /** What has gone wrong in this refresh. */
  #problems: string[] = [];
  /** When the first of the records that this refresh has used runs out. */
  #expires = 0;

  constructor(options: DnsOptions) {
    super();
    const { name, type, port = 0, servers = [], timeout } = options;
    const { minTtl, maxTtl, resolvConf = systemResolvConf, clock = systemClock } = options;
    if (name.length > 254 || !/^(?:[\w-]{1,63}\.)*[\w-]{1,63}\.?$/.test(name)) {
      throw new SetupError(`${quote(name)} is not a DNS name`);
    }
    if (type !== 'SRV' && !(Number.isInteger(port) && port > 0 && port < 65_536)) {
      throw new SetupError(`DNS membership needs a port for ${name}, since only SRV records carry one`);
    }
    this.#options = { name, type, port, minTtl, maxTtl, resolvConf, clock };
    this.#servers = servers.map(checkServer);
    this.#resolver = new StubResolver({ timeout, signal: this.signal });
    setMaxListeners(PARALLEL_TARGETS, this.signal);
  }

  async start(): Promise<void> {
    void this.#poll();
  }

  async #poll(): Promise<void> {
    const { name, type, minTtl, maxTtl, clock } = this.#options;
    while (!this.signal.aborted) {
      this.#expires = clock.now() + (type === 'SRV' ? Math.min(SRV_REFRESH, maxTtl) : maxTtl);
      try {
        const members = await this.#search();
        if (members.length > 0) this.publish(allAlive(checkMembers(members)));
        else if (this.#problems.length === 0) this.#problems.push(EMPTY);
      } catch (error) {
        this.#problems = [messageOf(error)];
      }
      const [first, ...more] = this.#problems.sort();
      this.report(first ? `DNS ${name}: ${first}${more.length > 0 ? ` (and ${more.length} more)` : ''}` : null);
      await pause(clock, Math.max(first ? 0 : this.#expires - clock.now(), minTtl), this.signal);
    }
  }

  /** The members under the first full name that has records. */
  async #search(): Promise<Partial<Member>[]> {
    const { name, type, resolvConf } = this.#options;
    const system = await resolvConf();
    // The system's `ndots` suits the system's servers. Others are asked for the name as it is written first.
    const conf = this.#servers.length > 0 ? { ...system, servers: this.#servers, ndots: 0 } : system;
    this.#resolver.setServers(conf.servers);
    let empty: string | undefined;
    let failure: string | undefined;
    for (const fullName of searchNames(name, conf)) {
      this.#nextCache = new Map();
      this.#problems = [];
      try {
        const members = await (type === 'SRV' ? this.#fromSrv(fullName) : this.#fromAddresses(fullName, type));
        if (this.#nextCache.size > 0 && (members || fullName === this.#fullName)) this.#cache = this.#nextCache;
        if (members) {
          this.#fullName = fullName;
          return members;
        }
        empty = EMPTY;
      } catch (error) {
        // The next name may be another service's, and a failure is no reason to move every key there.
        if (fullName === this.#fullName) throw error;
        failure ??= messageOf(error);
      }
    }
    throw new Error([empty, failure].filter(Boolean).join('; ') || 'the name is too long');
  }

  /** Undefined when the query failed and there is no earlier answer to stand in. */
  async #lookUpHosts(name: string, family: Family, additionals?: ReplySection): Promise<readonly string[] | undefined> {
    const { clock, maxTtl, type } = this.#options;
    const id = `${family} ${name}`;
    const question = { name, type: family };
    const now = clock.now();
    const given = additionals?.find(question);
    let answer = this.#cache.get(id);
    if (given?.records.length || answer === undefined || type !== 'SRV' || answer.expires <= now) {
      try {
        const transport = type === 'SRV' ? 'udp' : 'tcp';
        const found = given?.records.length ? given : await this.#resolver.lookUp(question, transport);
        const hosts = addressesOf(found);
        answer = { hosts, expires: hosts.length > 0 ? now + Math.min(found.ttl, maxTtl) : now };
      } catch (error) {
        this.#problems.push(messageOf(error));
      }
    }
    if (answer === undefined) return undefined;
    this.#nextCache.set(id, answer);
    if (answer.hosts.length > 0) this.#expires = Math.min(this.#expires, answer.expires);
    return answer.hosts;
  }

  async #fromAddresses(name: string, type: Family | 'both'): Promise<FoundMembers> {
    const { port } = this.#options;
    const families: Family[] = type === 'both' ? ['A', 'AAAA'] : [type];
    const answers = await Promise.all(families.map((family) => this.#lookUpHosts(name, family)));
    const hosts = answers.flatMap((found) => found ?? []);
    if (hosts.length > 0) return hosts.map((host) => ({ address: formatEndpoint(host, port) }));
    if (this.#problems.length > 0) throw new Error(this.#problems.sort()[0]);
    return undefined;
  }

  async #fromSrv(name: string): Promise<FoundMembers> {
    const now = this.#options.clock.now();
    const found = await this.#resolver.lookUp({ name, type: 'SRV' }, 'tcp');
    if (found.records.length === 0) return undefined;
    this.#expires = Math.min(this.#expires, now + found.ttl);
    for (const group of byPriority(srvRecordsOf(found))) {
      const waiting = new Set(group.map((record) => record.name)).values();
      const hosts = new Map<string, string>();
      let unsure = false;
      // They share one iterator, so a slow target holds up only one of them.
      const lookups = Array.from({ length: PARALLEL_TARGETS }, async () => {
        for (const target of waiting) {
          const addresses = await this.#targetHosts(target, found.additionals);
          if (addresses === undefined) unsure = true;
          else if (addresses[0] === undefined) this.#problems.push(`the target ${quote(target)} has no address`);
          else hosts.set(target, addresses[0]);
        }
      });
      await Promise.all(lookups);
      // A failure is no reason to move every key to the next priority.
      if (hosts.size === 0 && !unsure) continue;
      const { members, skipped } = srvMembers(group, hosts);
      this.#problems.push(...skipped);
      return members;
    }
    return [];
  }

  async #targetHosts(name: string, additionals: ReplySection): Promise<readonly string[] | undefined> {
    // A colon could make its member's name the same as that of another target's second port.
    if (!isDnsName(name) || name.includes(':')) return [];
    const hosts = await this.#lookUpHosts(name, 'A', additionals);
    return hosts?.length === 0 ? this.#lookUpHosts(name, 'AAAA', additionals) : hosts;
  }
}
