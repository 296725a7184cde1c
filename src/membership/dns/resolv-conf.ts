import { Resolver } from 'node:dns/promises';
import { readFile } from 'node:fs/promises';
import { isIP } from 'node:net';
import { hostname } from 'node:os';

/** `host` is an IP address. */
export interface DnsServer {
  readonly host: string;
  readonly port: number;
}

/** The parts of resolv.conf(5) that say whom to ask, and for which names. */
export interface ResolvConf {
  readonly servers: readonly DnsServer[];
  readonly search: readonly string[];
  readonly ndots: number;
}

const MAX_NDOTS = 15;
const MAX_SEARCH_DOMAINS = 32;

/** Whether a name, without its final dot, fits in a query. */
export const isDnsName = (name: string): boolean =>
  name.length <= 253 && name.split('.').every((label) => /^[!-~]{1,63}$/.test(label));

/** The one spelling of a name: lower case, without the final dot. */
export const canonicalName = (name: string): string => name.toLowerCase().replace(/\.$/, '');

/** Reads `ip`, `ip:port` or `[ip]:port`. */
export function parseServer(text: string): DnsServer | undefined {
  const [, ipv4, ipv6, digits = '53'] = /^(?:([\d.]+)|\[(.+)\])(?::(\d+))?$/.exec(text) ?? [];
  const [host, port] = [ipv4 ?? ipv6 ?? text, Number(digits)];
  return isIP(host) !== 0 && port >= 1 && port <= 65_535 ? { host, port } : undefined;
}

const words = (line: string): string[] => line.split(/\s+/).filter(Boolean);

/** `LOCALDOMAIN` replaces the search list and `RES_OPTIONS` adds options. The default list is the host's domain. */
export function parseResolvConf(text: string, env: NodeJS.ProcessEnv = {}, host = ''): ResolvConf {
  const servers: DnsServer[] = [];
  const options: string[] = [];
  let search = host.includes('.') ? [host.slice(host.indexOf('.') + 1)] : [];
  for (const line of text.split('\n')) {
    const [keyword, ...values] = words(line.replace(/[#;].*/, ''));
    if (values[0] === undefined) continue;
    const server = keyword === 'nameserver' && parseServer(values[0]);
    if (server) servers.push(server);
    else if (keyword === 'search') search = values;
    else if (keyword === 'domain') search = [values[0]];
    else if (keyword === 'options') options.push(...values);
  }
  if (env.LOCALDOMAIN !== undefined) search = words(env.LOCALDOMAIN);
  const ndots = [...options, ...words(env.RES_OPTIONS ?? '')].findLast((option) => /^ndots:\d+$/.test(option));
  return {
    servers,
    search: search.slice(0, MAX_SEARCH_DOMAINS).map(canonicalName),
    ndots: ndots === undefined ? 1 : Math.min(Number(ndots.slice('ndots:'.length)), MAX_NDOTS),
  };
}

/** Reads /etc/resolv.conf anew at each call, since it may change under a running node. */
export async function systemResolvConf(): Promise<ResolvConf> {
  const text = await readFile('/etc/resolv.conf', 'utf8').catch(() => '');
  const conf = parseResolvConf(text, process.env, hostname());
  if (conf.servers.length > 0) return conf;
  // Node knows the servers of a system that has no such file, as Windows has none.
  return { ...conf, servers: new Resolver().getServers().flatMap((server) => parseServer(server) ?? []) };
}

/** The full names that `name` may stand for, in the order in which they are tried. */
export function searchNames(name: string, { search, ndots }: ResolvConf): string[] {
  const written = canonicalName(name);
  if (name.endsWith('.')) return [written];
  const searched = search.map((domain) => (domain === '' ? written : `${written}.${domain}`));
  const dots = written.split('.').length - 1;
  return [...new Set(dots >= ndots ? [written, ...searched] : [...searched, written])].filter(isDnsName);
}
