// The sources load only when they are used, so their settings are declared apart from them.
import { quote } from '../common/errors.ts';
import { convert, list } from '../settings/combinators.ts';
import {
  address,
  checkedText,
  duration,
  durationOrZero,
  filePath,
  integer,
  matching,
  nonEmptyText,
  oneOf,
} from '../settings/scalars.ts';
import { optional, preset, required } from '../settings/setting.ts';
import { parseServer } from './dns/resolv-conf.ts';

/** `membership.file`. */
export const fileSettings = {
  path: required(filePath, 'A YAML or JSON file with a list like that of `static`.'),
  /** How often to look for a change. */
  interval: preset(duration, '1s'),
};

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

/** `membership.dns`. */
export const dnsSettings = {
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

const tcp = address({ tcp: true });
/** Keeps `http://` where it was written, so that it cannot be taken for TLS. */
const endpoint = convert(
  nonEmptyText,
  (value, at) => `${/^\s*http:\/\//i.test(value) ? 'http://' : ''}${tcp.read(value, at)}`,
  'URL',
);

/** `membership.etcd`, but for `tls`. */
export const etcdSourceSettings = {
  endpoints: required(list(endpoint, 1), "etcd's client URLs, such as `http://127.0.0.1:2379`."),
  /** Where nodes register. One prefix is one cluster. */
  prefix: preset(nonEmptyText, '/ringhop/'),
  /** A node's lease: how long it stays listed after a crash. */
  ttl: preset(duration, '5s'),
  /** How long nodes go on serving without etcd, while they can reach each other. 0 stops them when their leases end. */
  maxOutage: preset(durationOrZero, '5m'),
  /** For etcd's own authentication. */
  username: optional(nonEmptyText),
  /** That user's password. */
  password: optional(nonEmptyText),
};
