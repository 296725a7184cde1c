import { quote } from '../../common/errors.ts';
import { parseServer } from '../../membership/dns/resolv-conf.ts';
import { GOSSIP_DEFAULTS } from '../../membership/swim/options.ts';
import { checkMember, MEMBER_LIMITS, MemberError, MemberList } from '../../membership/validate.ts';
import type { Member } from '../../ring/member.ts';
import { fail, readAll, type SettingPath } from '../../settings/problems.ts';
import {
  address,
  anyText,
  boolean,
  duration,
  filePath,
  integer,
  matching,
  nonEmptyText,
  number,
  oneOf,
  size,
} from '../../settings/scalars.ts';
import { block, convert, dictionary, list, optional, preset, required, shorthand } from '../../settings/shape.ts';
import type {
  DnsConfig,
  DnsInput,
  EtcdConfig,
  EtcdInput,
  FileConfig,
  FileInput,
  GossipConfig,
  GossipInput,
  MemberInput,
  MembershipConfig,
  MembershipInput,
} from '../types.ts';
import { clientTls } from './tls.ts';

export const labels = dictionary(anyText, undefined);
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

const member = convert(
  shorthand(
    block<Omit<Member, 'name'> & { name?: string }, MemberInput>({
      name: optional(
        nonEmptyText,
        'What keys are placed by, so a member that keeps it keeps its keys. Default: its address.',
      ),
      address: required(address(), 'Where the member takes requests.'),
      weight: preset(weight, 1, 'Its share of keys, relative to the others.'),
      labels: preset(labels, {}, "For a ring's `select`."),
    }),
    'address',
  ),
  (entry, at) => atMember(at.path, () => checkMember(entry)),
);

const staticList = convert(list(member, 1), (members, at) => {
  const seen = new MemberList();
  readAll(members, (entry, index) => atMember([...at.path, index], () => seen.add(entry)));
  return seen.members;
});

const file = block<FileConfig, FileInput>({
  path: required(filePath, 'A YAML or JSON file with a list like that of `static`.'),
  interval: preset(duration, '1s', 'How often to look for a change.'),
});

const dnsServer = convert(nonEmptyText, (value, at) => {
  if (parseServer(value)) return value;
  return fail(at.path, `${quote(value)} is not a DNS server's IP address: write it like 10.0.0.2 or 10.0.0.2:8600`);
});

const dns = convert(
  block<Omit<DnsConfig, 'type'> & Partial<Pick<DnsConfig, 'type'>>, DnsInput>({
    name: required(
      matching(
        /^(?=.{1,254}$)(?:[\w-]{1,63}\.)*[\w-]{1,63}\.?$/,
        'text',
        'is not a DNS name: give the name alone, and a port as dns.port',
      ),
      'The name to look up. Search domains apply, unless it ends in a dot.',
    ),
    type: optional(oneOf('A', 'AAAA', 'both', 'SRV'), 'Default: `SRV` if the name starts with `_`, else `both`.'),
    port: optional(integer(1, 65535), "The members' port. Needed unless the type is `SRV`."),
    servers: optional(list(dnsServer, 1), "DNS servers, as `ip` or `ip:port`. Default: the system's."),
    minTtl: preset(duration, '1s', 'The shortest wait between lookups.'),
    maxTtl: preset(duration, '30s', 'The longest wait between lookups.'),
  }),
  (given, at): DnsConfig => {
    const type = given.type ?? (given.name.startsWith('_') ? 'SRV' : 'both');
    if (type !== 'SRV' && given.port === undefined) {
      fail([...at.path, 'port'], 'is missing: only SRV records have ports, so write { name: ..., port: 8080 }');
    }
    if (given.minTtl > given.maxTtl) fail([...at.path, 'minTtl'], 'is above maxTtl: lower it, or raise maxTtl');
    return { ...given, type };
  },
);

/** A default as people write it. */
const written = (ms: number) => (ms % 60_000 === 0 ? `${ms / 60_000}m` : ms % 1000 === 0 ? `${ms / 1000}s` : `${ms}ms`);
const usual = GOSSIP_DEFAULTS;

const gossip = convert(
  block<GossipConfig, GossipInput>({
    listen: required(
      address({ listen: true, tcp: true }),
      'The address for gossip, both UDP and TCP. Off loopback it needs `secret`.',
    ),
    advertise: optional(address({ tcp: true }), "Where peers reach this node's gossip. Default: `listen`."),
    join: preset(
      list(address({ tcp: true })),
      [],
      'Gossip addresses of other nodes. A host name stands for all its addresses.',
    ),
    joinFile: optional(filePath, 'A file with more such addresses, one a line or as a JSON list.'),
    joinSize: preset(integer(1), usual.joinSize, 'How many nodes a join exchanges lists with.'),
    cluster: preset(nonEmptyText, usual.cluster, 'Nodes with different cluster names ignore each other.'),
    probeInterval: preset(duration, written(usual.probeInterval), 'Each node probes one other this often.'),
    probeTimeout: preset(
      duration,
      written(usual.probeTimeout),
      'How long a ping may take before other nodes are asked to try.',
    ),
    suspectTimeout: preset(
      duration,
      written(usual.suspectTimeout),
      'The least time a silent member has to refute a suspicion.',
    ),
    faultyTimeout: preset(duration, written(usual.faultyTimeout), 'How long a faulty member stays listed.'),
    leaveTimeout: preset(duration, written(usual.leaveTimeout), 'How long a member that left stays listed.'),
    tombstoneTimeout: preset(duration, written(usual.tombstoneTimeout), 'How long a removed member is remembered.'),
    damping: preset(boolean, usual.damping, 'Keeps a member that fails again and again out until it settles.'),
    maxMembers: preset(
      integer(1),
      usual.maxMembers,
      'The most nodes in the table, gateways and the departed included.',
    ),
    labelLimits: preset(
      block<GossipConfig['labelLimits'], NonNullable<GossipInput['labelLimits']>>({
        count: preset(integer(0), usual.labelLimits.count, 'The most labels on a member.'),
        keyBytes: preset(size(1), usual.labelLimits.keyBytes, "The longest label's name."),
        valueBytes: preset(size(1), usual.labelLimits.valueBytes, "The longest label's value."),
      }),
      {},
      'Give every node the same.',
    ),
  }),
  (given, at) =>
    given.probeTimeout < given.probeInterval
      ? given
      : fail(
          [...at.path, 'probeTimeout'],
          `is ${given.probeTimeout}ms and must be below probeInterval, ${given.probeInterval}ms`,
        ),
);

const tcp = address({ tcp: true });
/** Keeps `http://` where it was written, so that it cannot be taken for TLS. */
const endpoint = convert(
  nonEmptyText,
  (value, at) => `${/^\s*http:\/\//i.test(value) ? 'http://' : ''}${tcp.read(value, at)}`,
  'URL',
);

const etcd = convert(
  block<EtcdConfig, EtcdInput>({
    endpoints: required(list(endpoint, 1), "etcd's client URLs, such as `http://127.0.0.1:2379`."),
    prefix: preset(nonEmptyText, '/ringhop/', 'Where members register. One prefix is one cluster.'),
    ttl: preset(duration, '5s', "A member's lease: how long it stays listed after a crash."),
    username: optional(nonEmptyText, "For etcd's own authentication."),
    password: optional(nonEmptyText, "That user's password."),
    tls: optional({ ...clientTls, inner: undefined }, 'TLS to etcd, with the keys of `upstream.tls`.'),
  }),
  (given, at) => {
    if ((given.username === undefined) !== (given.password === undefined)) {
      fail([...at.path, given.username ? 'password' : 'username'], 'is missing: username and password go together');
    }
    const endpoints = readAll(given.endpoints, (url, index) => {
      if (given.tls && url.startsWith('http://'))
        fail([...at.path, 'endpoints', index], 'is plain http, but tls is set: write https://');
      return url.includes('://') ? url : `${given.tls ? 'https' : 'http'}://${url}`;
    });
    return { ...given, endpoints };
  },
);

export const membership = convert(
  block<Omit<MembershipConfig, 'custom'>, MembershipInput>({
    static: optional(staticList, 'A fixed list. An entry may be just an address.'),
    file: optional(shorthand(file, 'path'), 'A list in a watched file. May be just the path.'),
    dns: optional(shorthand(dns, 'name'), 'A list from DNS. May be just an SRV name.'),
    gossip: optional(gossip, 'Members find and watch each other.'),
    etcd: optional(etcd, 'Members register in etcd.'),
  }),
  (given, at) => {
    const [first, second] = Object.keys(given);
    if (first === undefined) fail(at.path, 'needs one of static, file, dns, gossip, etcd');
    return second === undefined ? given : fail([...at.path, second], `cannot stand beside ${first}: keep one source`);
  },
);
