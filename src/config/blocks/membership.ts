import { quote } from '../../common/errors.ts';
import { parseServer } from '../../membership/dns/resolv-conf.ts';
import { gossipSettings } from '../../membership/swim/options.ts';
import { checkMember, MEMBER_LIMITS, MemberError, MemberList } from '../../membership/validate.ts';
import { fail, readAll, type SettingPath } from '../../settings/problems.ts';
import {
  address,
  anyText,
  checkedText,
  duration,
  filePath,
  integer,
  matching,
  nonEmptyText,
  number,
  oneOf,
} from '../../settings/scalars.ts';
import { optional, type Parsed, preset, required, type Written } from '../../settings/setting.ts';
import { block, convert, dictionary, list, listedElsewhere, type Shape, shorthand } from '../../settings/shape.ts';
import { clientTls } from './tls.ts';

/** A member's labels, or a ring's choice among them. */
export const labels = dictionary(anyText);

/** A member's share of keys, relative to the others. */
export const weight = convert(number(0, MEMBER_LIMITS.weight), (value, at) =>
  value > 0 ? value : fail(at.path, 'must be above 0: to give a member no keys, take it off the list'),
);

/** Runs one of the checks that every membership source shares, and puts its mistake at the field. */
export function atMember<T>(path: SettingPath, check: () => T): T {
  try {
    return check();
  } catch (error) {
    if (error instanceof MemberError) fail([...path, error.field], error.message);
    throw error;
  }
}

const memberSettings = {
  /** What keys are placed by, so a member that keeps it keeps its keys. Default: its address. */
  name: optional(nonEmptyText),
  address: required(address(), 'Where the member takes requests.'),
  /** Its share of keys, relative to the others. */
  weight: preset(weight, 1),
  /** For a ring's `select`. */
  labels: preset(labels, {}),
};

interface MemberInput extends Written<typeof memberSettings> {}
const memberEntry: Shape<Parsed<typeof memberSettings>, MemberInput> = block(memberSettings);

const member = convert(shorthand(memberEntry, 'address'), (entry, at) => atMember(at.path, () => checkMember(entry)));

const staticList = convert(list(member, 1), (members, at) => {
  const seen = new MemberList();
  readAll(members, (entry, index) => atMember([...at.path, index], () => seen.add(entry)));
  return seen.members;
});

const fileSettings = {
  path: required(filePath, 'A YAML or JSON file with a list like that of `static`.'),
  /** How often to look for a change. */
  interval: preset(duration, '1s'),
};

interface FileInput extends Written<typeof fileSettings> {}
const file: Shape<Parsed<typeof fileSettings>, FileInput> = block(fileSettings);

const dnsName = matching(
  /^(?=.{1,254}$)(?:[\w-]{1,63}\.)*[\w-]{1,63}\.?$/,
  'text',
  'is not a DNS name: give the name alone, and a port as dns.port',
);

const dnsServer = checkedText('text', (value) =>
  parseServer(value)
    ? undefined
    : `${quote(value)} is not a DNS server's IP address: write it like 10.0.0.2 or 10.0.0.2:8600`,
);

const dnsSettings = {
  name: required(dnsName, 'The name to look up. Search domains apply, unless it ends in a dot.'),
  /** Default: `SRV` if the name starts with `_`, else `both`. */
  type: optional(oneOf('A', 'AAAA', 'both', 'SRV')),
  /** The members' port. Needed unless the type is `SRV`. */
  port: optional(integer(1, 65535)),
  /** DNS servers, as `ip` or `ip:port`. Default: the system's. */
  servers: optional(list(dnsServer, 1)),
  /** The shortest wait between lookups. */
  minTtl: preset(duration, '1s'),
  /** The longest wait between lookups. */
  maxTtl: preset(duration, '30s'),
};

interface DnsInput extends Written<typeof dnsSettings> {}
const dnsBlock: Shape<Parsed<typeof dnsSettings>, DnsInput> = block(dnsSettings);

const dns = convert(dnsBlock, (given, at) => {
  const type = given.type ?? (given.name.startsWith('_') ? 'SRV' : 'both');
  if (type !== 'SRV' && given.port === undefined) {
    fail([...at.path, 'port'], 'is missing: only SRV records have ports, so write { name: ..., port: 8080 }');
  }
  if (given.minTtl > given.maxTtl) fail([...at.path, 'minTtl'], 'is above maxTtl: lower it, or raise maxTtl');
  return { ...given, type };
});

/** `membership.gossip` as it is written. Its settings are declared beside Gossip, which takes them as options too. */
interface GossipInput extends Written<typeof gossipSettings> {}

const gossip: Shape<Parsed<typeof gossipSettings>, GossipInput> = convert(block(gossipSettings), (given, at) => {
  const { probeTimeout, probeInterval } = given;
  if (probeTimeout < probeInterval) return given;
  return fail([...at.path, 'probeTimeout'], `is ${probeTimeout}ms and must be below probeInterval, ${probeInterval}ms`);
});

const tcp = address({ tcp: true });
/** Keeps `http://` where it was written, so that it cannot be taken for TLS. */
const endpoint = convert(
  nonEmptyText,
  (value, at) => `${/^\s*http:\/\//i.test(value) ? 'http://' : ''}${tcp.read(value, at)}`,
  'URL',
);

const etcdSettings = {
  endpoints: required(list(endpoint, 1), "etcd's client URLs, such as `http://127.0.0.1:2379`."),
  /** Where members register. One prefix is one cluster. */
  prefix: preset(nonEmptyText, '/ringhop/'),
  /** A member's lease: how long it stays listed after a crash. */
  ttl: preset(duration, '5s'),
  /** For etcd's own authentication. */
  username: optional(nonEmptyText),
  /** That user's password. */
  password: optional(nonEmptyText),
  /** TLS to etcd, with the keys of `upstream.tls`. */
  tls: optional(listedElsewhere(clientTls)),
};

interface EtcdInput extends Written<typeof etcdSettings> {}

const etcd: Shape<Parsed<typeof etcdSettings>, EtcdInput> = convert(block(etcdSettings), (given, at) => {
  if ((given.username === undefined) !== (given.password === undefined)) {
    fail([...at.path, given.username ? 'password' : 'username'], 'is missing: username and password go together');
  }
  const endpoints = readAll(given.endpoints, (url, index) => {
    if (given.tls && url.startsWith('http://'))
      fail([...at.path, 'endpoints', index], 'is plain http, but tls is set: write https://');
    return url.includes('://') ? url : `${given.tls ? 'https' : 'http'}://${url}`;
  });
  return { ...given, endpoints };
});

const sources = {
  /** A fixed list. An entry may be just an address. */
  static: optional(staticList),
  /** A list in a watched file. May be just the path. */
  file: optional(shorthand(file, 'path')),
  /** A list from DNS. May be just an SRV name. */
  dns: optional(shorthand(dns, 'name')),
  /** Members find and watch each other. */
  gossip: optional(gossip),
  /** Members register in etcd. */
  etcd: optional(etcd),
};

/** `membership` as it is written. Set exactly one. */
export interface MembershipInput extends Written<typeof sources> {}

/** `membership` once it is read. Exactly one is set. */
export interface MembershipConfig extends Parsed<typeof sources> {
  /** The library only. The source itself is not JSON, so it is passed beside the config. */
  custom?: true;
}

/** Where the list of members comes from. */
export const membershipBlock: Shape<MembershipConfig, MembershipInput> = convert(block(sources), (given, at) => {
  const [first, second] = Object.keys(given);
  if (first === undefined) fail(at.path, `needs one of ${Object.keys(sources).join(', ')}`);
  return second === undefined ? given : fail([...at.path, second], `cannot stand beside ${first}: keep one source`);
});

/** The library's, where it has `custom`. YAML cannot hold that object, so the reference and the schema leave it out. */
export const customMembership: typeof membershipBlock = {
  ...membershipBlock,
  read(value, at) {
    const { custom, ...rest } = value as Record<string, unknown>;
    if (custom === undefined) return membershipBlock.read(rest, at);
    const path = [...at.path, 'custom'];
    const other = Object.keys(rest).find((key) => rest[key] !== undefined);
    if (other !== undefined) fail(path, `cannot stand beside ${other}: keep one source`);
    if (typeof (custom as { watch?: unknown } | null)?.watch !== 'function') {
      fail(path, 'must be an object with a watch method, such as { watch: (feed) => feed.setMembers(list) }');
    }
    return { custom: true };
  },
};
