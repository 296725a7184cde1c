import { podSourceSettings } from '../../kubernetes/settings.ts';
import { dnsSettings, etcdSourceSettings, fileSettings } from '../../membership/source-settings.ts';
import { gossipSettings } from '../../membership/swim/options.ts';
import { checkMember, DEFAULT_WEIGHT, MEMBER_LIMITS, MemberError, MemberList } from '../../membership/validate.ts';
import { block, convert, dictionary, list, listedElsewhere, shorthand } from '../../settings/combinators.ts';
import { fail, readAll, type SettingPath } from '../../settings/problems.ts';
import { address, anyText, nonEmptyText, number } from '../../settings/scalars.ts';
import { optional, type Parsed, preset, required, type Shape, type Written } from '../../settings/setting.ts';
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
  weight: preset(weight, DEFAULT_WEIGHT),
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

interface FileInput extends Written<typeof fileSettings> {}
const file: Shape<Parsed<typeof fileSettings>, FileInput> = block(fileSettings);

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

const etcdTls = {
  /** TLS to etcd, with the keys of `upstream.tls`. */
  tls: optional(listedElsewhere(clientTls)),
};
// Without the annotation, the built types would lose the comments of the settings from the other file.
const etcdSettings: typeof etcdSourceSettings & typeof etcdTls = { ...etcdSourceSettings, ...etcdTls };

/** `membership.etcd` and `coordination.etcd` as they are written. */
export interface EtcdInput extends Written<typeof etcdSettings> {}

/** How etcd is reached, for `membership` and for `coordination`. */
export const etcdBlock: Shape<Parsed<typeof etcdSettings>, EtcdInput> = convert(block(etcdSettings), (given, at) => {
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

interface PodSourceInput extends Written<typeof podSourceSettings> {}
const kubernetes: Shape<Parsed<typeof podSourceSettings>, PodSourceInput> = block(podSourceSettings);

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
  etcd: optional(etcdBlock),
  /** The pods that have certain labels. */
  kubernetes: optional(kubernetes),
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
