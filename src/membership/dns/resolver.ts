import { formatEndpoint } from '../../common/address.ts';
import { type DnsQuery, type DnsQuestion, type DnsReply, sendQuery } from './query.ts';
import { addressesOf, MAX_CNAMES, type RecordSet, ReplySection } from './records.ts';
import { canonicalName, type DnsServer, isDnsName, type ResolvConf, searchNames } from './resolv-conf.ts';

interface DnsLookup extends RecordSet {
  /** Where a server may put the addresses of SRV targets. */
  readonly additionals: ReplySection;
}

interface ResolverOptions {
  /** How long a server may be silent at first. It gets twice that when it is asked again. Default 1 s. */
  readonly timeout?: number;
  readonly signal: AbortSignal;
}

/** Why a server gave no answer. */
interface ServerFailure {
  readonly reason: string;
  /** It did not reply at all, so it is worth asking again. */
  readonly silent: boolean;
}

/** A reply of this size crosses any network in one packet. */
const SAFE_PAYLOAD = 1232;
/** Risks fragments, so it is asked for only where TCP has failed. */
const LARGE_PAYLOAD = 4096;
const TCP_PAYLOAD = 65_535;
/** Room for one more SRV record and its target's address. */
const RECORD_BYTES = 256;

const serverName = ({ host, port }: DnsServer): string => formatEndpoint(host, port);
const hasType = (records: DnsReply['answers'], type: string): boolean => records.some((record) => record.type === type);

/**
 * Consul leaves out what does not fit without marking the reply as truncated, so a full reply counts as truncated too.
 * It may then be a few bytes over the limit.
 */
function isTruncated(outcome: DnsReply | Error, payloadSize: number): boolean {
  if (outcome instanceof Error) return false;
  return outcome.truncated || Math.abs(payloadSize - outcome.bytes) < RECORD_BYTES;
}

/** "No such name" and "no such record" are answers. A referral, which only names other servers, is not. */
function answerOrFailure(outcome: DnsReply | Error): DnsReply | ServerFailure {
  if (outcome instanceof Error) return { reason: outcome.message, silent: true };
  const { rcode, answers, authorities } = outcome;
  if (rcode === 'NXDOMAIN') return outcome;
  if (rcode !== 'NOERROR') return { reason: rcode, silent: false };
  const referral = answers.length === 0 && hasType(authorities, 'NS') && !hasType(authorities, 'SOA');
  return referral ? { reason: 'a referral to other servers', silent: false } : outcome;
}

/** A stub resolver that gives whole answers or none. Node's own cannot: see "DNS" in docs/membership.md. */
export class StubResolver {
  readonly #timeout: number;
  readonly #signal: AbortSignal;
  /** Those that have been silent come last. */
  #servers: readonly DnsServer[] = [];
  /** The servers that have been seen to speak EDNS. */
  #edns = new Set<string>();

  constructor({ timeout = 1000, signal }: ResolverOptions) {
    this.#timeout = timeout;
    this.#signal = signal;
  }

  setServers(servers: readonly DnsServer[]): void {
    this.#servers = servers;
    this.#edns = new Set(servers.map(serverName).filter((name) => this.#edns.has(name)));
  }

  /**
   * Gives no records for a name that has none, and rejects if no server could say. Only TCP is sure to bring a whole
   * answer, so a list of members starts with it. Either transport falls back on the other.
   */
  async lookUp(question: DnsQuestion, first: DnsQuery['transport']): Promise<DnsLookup> {
    let { name } = question;
    let ttl = Number.POSITIVE_INFINITY;
    for (const seen = new Set<string>(); !seen.has(name) && seen.size < MAX_CNAMES && isDnsName(name); ) {
      seen.add(name);
      const { rcode, answers, authorities, additionals } = await this.#askServers({ ...question, name }, first);
      // A server that rewrites names may answer under the new one, with no CNAME to it.
      const linked = answers.some((record) => canonicalName(record.name) === name);
      const start = linked ? name : canonicalName(answers[0]?.name ?? name);
      const found = new ReplySection(answers).find({ ...question, name: start });
      ttl = Math.min(ttl, found.ttl);
      // A server that does not recurse gives a CNAME alone. With an SOA it says that there is nothing at its end.
      const unfinished = hasType(answers, 'CNAME') && rcode === 'NOERROR' && !hasType(authorities, 'SOA');
      if (found.records.length > 0 || !unfinished) return { ...found, ttl, additionals: new ReplySection(additionals) };
      name = found.owner;
    }
    throw new Error(`the CNAMEs of ${question.name} lead to no name`);
  }

  /** Asks each server in turn, and then once more those that were silent. */
  async #askServers(question: DnsQuestion, first: DnsQuery['transport']): Promise<DnsReply> {
    const reasons = new Map<string, string>();
    let servers = this.#servers;
    for (const again of [false, true]) {
      const silent: DnsServer[] = [];
      for (const server of servers) {
        const query = { server, question, timeout: this.#timeout * (again ? 2 : 1), signal: this.#signal };
        const outcome = await this.#askServer(query, again ? 'tcp' : first, again);
        if (!('reason' in outcome)) return outcome;
        reasons.set(serverName(server), outcome.reason);
        if (!outcome.silent) continue;
        silent.push(server);
        this.#servers = this.#servers.toSorted((a, b) => Number(a === server) - Number(b === server));
      }
      servers = silent;
    }
    const causes = [...reasons].map(([server, reason]) => `${reason} from ${server}`).sort();
    throw new Error(`${question.type} ${question.name}: ${causes.join(', ') || 'there is no DNS server to ask'}`);
  }

  async #askServer(
    query: Omit<DnsQuery, 'transport'>,
    first: DnsQuery['transport'],
    last: boolean,
  ): Promise<DnsReply | ServerFailure> {
    let overTcp = first === 'tcp' ? await this.#overTcp(query) : undefined;
    if (overTcp && !('reason' in overTcp)) return overTcp;
    const payloadSize = overTcp ? LARGE_PAYLOAD : SAFE_PAYLOAD;
    const overUdp = await this.#overUdp(query, payloadSize, last);
    if (!isTruncated(overUdp, payloadSize)) return answerOrFailure(overUdp);
    overTcp ??= await this.#overTcp(query);
    if (!('reason' in overTcp)) return overTcp;
    return { ...overTcp, reason: `too long an answer for UDP, and over TCP ${overTcp.reason}` };
  }

  async #overTcp(query: Omit<DnsQuery, 'transport'>): Promise<DnsReply | ServerFailure> {
    const outcome = await sendQuery({ ...query, transport: 'tcp' });
    return isTruncated(outcome, TCP_PAYLOAD)
      ? { reason: 'more than 64 KiB of records', silent: false }
      : answerOrFailure(outcome);
  }

  /** Without EDNS Consul gives three records, so plain DNS is only for a server that seems unable to do better. */
  async #overUdp(query: Omit<DnsQuery, 'transport'>, payloadSize: number, last: boolean): Promise<DnsReply | Error> {
    const server = serverName(query.server);
    const outcome = await sendQuery({ ...query, transport: 'udp', payloadSize });
    const rcode = outcome instanceof Error ? undefined : outcome.rcode;
    if (!(outcome instanceof Error) && outcome.edns) this.#edns.add(server);
    const rejected = rcode === 'FORMERR' || rcode === 'NOTIMP';
    // Old servers and firewalls also meet EDNS with SERVFAIL or with silence.
    const suspect = !this.#edns.has(server) && (rcode === 'SERVFAIL' || (rcode === undefined && last));
    return rejected || suspect ? sendQuery({ ...query, transport: 'udp' }) : outcome;
  }
}

/**
 * Adds what the system's resolver left out of the addresses `given` for `host`. An answer that has none of them adds
 * nothing: they then came from somewhere else, such as the hosts file.
 */
export async function completeAddresses(
  host: string,
  given: readonly string[],
  conf: ResolvConf,
  signal: AbortSignal,
): Promise<string[]> {
  const resolver = new StubResolver({ signal });
  resolver.setServers(conf.servers);
  for (const name of searchNames(host, conf)) {
    const lookups = (['A', 'AAAA'] as const).map((type) =>
      resolver.lookUp({ name, type }, 'tcp').then(addressesOf, () => []),
    );
    const found = (await Promise.all(lookups)).flat();
    if (found.some((address) => given.includes(address))) return [...new Set([...given, ...found])];
  }
  return [...given];
}
