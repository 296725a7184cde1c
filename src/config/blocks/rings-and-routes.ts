import { isMap } from '../../common/json-fields.ts';
import { checkHostPattern, checkPathPattern } from '../../routing/config-checks.ts';
import { block, convert, list, listedElsewhere } from '../../settings/combinators.ts';
import { checkedText, duration, integer, matching, nonEmptyText, oneOf, switchable } from '../../settings/scalars.ts';
import { optional, type Parsed, preset, type Shape, type Written } from '../../settings/setting.ts';
import {
  directForwardSettings,
  type ForwardConfig,
  type ForwardInput,
  type ForwardPatch,
  forwardPatch,
} from './forward.ts';
import { keySource } from './key-source.ts';
import { labels } from './membership.ts';
import { cookieBlock, sessionSource } from './session.ts';

const lingerSettings = {
  /** A key is in use while something is open on it, and for this long after its last request. */
  idle: preset(duration, '30s'),
  /** After this long a key moves even if it is in use. */
  max: preset(duration, '1h'),
};

interface LingerInput extends Written<typeof lingerSettings> {}
/** A ring's `linger` once it is read. */
export interface LingerConfig extends Parsed<typeof lingerSettings> {}
const linger: Shape<LingerConfig, LingerInput> = block(lingerSettings);

const ringSettings = {
  /** How keys are placed on members. */
  algorithm: preset(oneOf('ketama', 'rendezvous', 'nginx', 'ringpop'), 'ketama'),
  /** What happens to a key when its owner does not answer. */
  ownership: preset(oneOf('exclusive', 'pinned', 'preferred'), 'exclusive'),
  /** Points for a member of weight 1. Default: 256 for `ketama`, 160 for `nginx`, 100 for `ringpop`. */
  vnodes: optional(integer(1, 10_000)),
  /** Maps each key to one of this many fixed shards, and each shard to a member. */
  shards: optional(integer(1, 65_536)),
  /** Takes only the members that have all of these labels. */
  select: optional(labels),
  /** Keeps a key that is in use with its old owner when the ring changes. `true` takes the defaults. */
  linger: optional(switchable(linger, {})),
  /** Overrides `forward`. Its keys may also stand directly on the ring. */
  forward: optional(listedElsewhere(forwardPatch)),
};

/** An entry of `rings` as it is written. */
export interface RingInput extends Written<typeof ringSettings>, ForwardInput {}
/** An entry of `rings`, whose `forward` is complete: the top level's, then the ring's. */
export type RingConfig = Omit<Parsed<typeof ringSettings>, 'forward'> & { forward: ForwardConfig };
/** One ring, before it inherits anything. */
export const ringBlock: Shape<Parsed<typeof ringSettings> & ForwardPatch, RingInput> = block({
  ...ringSettings,
  ...directForwardSettings,
});

const method = convert(
  matching(/^[A-Za-z][\w!#$%&'*+.^`|~-]*$/, 'text', 'is not a method: write a list such as [GET, POST]'),
  (name) => name.toUpperCase(),
);

/** Of a route, and of a library call without a key. */
export const DEFAULT_SPREAD = 'roundRobin';

const routeSettings = {
  /** Its name in logs and metrics. Default: its path, else `route-<n>`, counting from 1. */
  name: optional(nonEmptyText),
  /** The paths it takes, such as `/rooms/:id/*`. Default: all. */
  path: optional(checkedText('pattern', checkPathPattern)),
  /** The host it takes, such as `example.com` or `*.example.com`. Default: all. */
  host: optional(checkedText('pattern', checkHostPattern)),
  /** The methods it takes. Default: all. */
  methods: optional(list(method, 1)),
  /** Where the key is; the first one present counts. Needed unless the route spreads or has `session`. */
  key: preset(list(keySource), []),
  /** A request without a key gets 400, goes to any member, or gets a key in a cookie. With `session` the default is `spread`. */
  onMissingKey: preset(oneOf('reject', 'spread', 'assign'), 'reject'),
  /** How the member is chosen for `spread`. */
  spread: preset(oneOf('roundRobin', 'leastInflight'), DEFAULT_SPREAD),
  /** The attributes of the cookie that `assign` sets. */
  cookie: optional(cookieBlock),
  /** Keeps each session with the member that made its id, which is in `header:NAME` or `cookie:NAME`. */
  session: optional(sessionSource),
  /** Whether a move waits for what is open on its keys, or ends it. Default: it ends what looks like a stream. */
  onMove: optional(oneOf('wait', 'end')),
  /** The ring that its keys are on. */
  ring: preset(nonEmptyText, 'default'),
  /** Overrides the ring's `forward`. Its keys may also stand directly on the route. */
  forward: optional(listedElsewhere(forwardPatch)),
};

/** An entry of `routes` as it is written. */
export interface RouteInput extends Written<typeof routeSettings>, ForwardInput {}
/** An entry of `routes`, whose `forward` is complete: the top level's, then the ring's, then the route's. */
export type RouteConfig = Omit<Parsed<typeof routeSettings>, 'forward'> & { name: string; forward: ForwardConfig };
const route = block({ ...routeSettings, ...directForwardSettings });
/** One route, before it inherits anything. */
export const routeBlock: Shape<Parsed<typeof routeSettings> & ForwardPatch, RouteInput> = {
  ...route,
  read(value, at) {
    const spreads = isMap(value) && Boolean(value.session) && !value.onMissingKey;
    return route.read(spreads ? { ...value, onMissingKey: 'spread' } : value, at);
  },
};
