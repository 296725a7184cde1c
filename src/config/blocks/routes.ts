import { checkHostPattern, checkPathPattern } from '../../routing/config-checks.ts';
import { fail } from '../../settings/problems.ts';
import { integer, matching, nonEmptyText, oneOf } from '../../settings/scalars.ts';
import { block, convert, list, optional, preset } from '../../settings/shape.ts';
import type { RingConfig, RingInput, RouteConfig, RouteInput } from '../types.ts';
import { directForwardFields, type ForwardPatch, forwardPatch } from './forward.ts';
import { keySource } from './key-source.ts';
import { labels } from './membership.ts';

/** Before `forward` is merged with what it inherits. */
type Unmerged<T> = Omit<T, 'forward'> & ForwardPatch & { forward?: ForwardPatch };
export type RingDraft = Unmerged<RingConfig>;
export type RouteDraft = Unmerged<Omit<RouteConfig, 'name'>> & { name?: string };

export const ring = block<RingDraft, RingInput>({
  algorithm: preset(oneOf('ketama', 'rendezvous', 'nginx', 'ringpop'), 'ketama', 'How keys are placed on members.'),
  ownership: preset(
    oneOf('exclusive', 'pinned', 'preferred'),
    'exclusive',
    'What happens to a key when its owner does not answer.',
  ),
  vnodes: optional(
    integer(1, 10_000),
    'Points for a member of weight 1. Default: 256 for `ketama`, 160 for `nginx`, 100 for `ringpop`.',
  ),
  shards: optional(integer(1, 65_536), 'Maps each key to one of this many fixed shards, and each shard to a member.'),
  select: optional(labels, 'Takes only the members that have all of these labels.'),
  forward: optional(
    { ...forwardPatch, inner: undefined },
    'Overrides `forward`. Its keys may also stand directly on the ring.',
  ),
  ...directForwardFields,
});

const method = convert(
  matching(/^[A-Za-z][\w!#$%&'*+.^`|~-]*$/, 'text', 'is not a method: write a list such as [GET, POST]'),
  (name) => name.toUpperCase(),
);

function pattern(check: (text: string) => string | undefined) {
  return convert(
    nonEmptyText,
    (value, at) => {
      const mistake = check(value);
      return mistake === undefined ? value : fail(at.path, mistake);
    },
    'pattern',
  );
}

export const route = block<RouteDraft, RouteInput>({
  name: optional(nonEmptyText, 'Its name in logs and metrics. Default: its path, else `route-<n>`, counting from 1.'),
  path: optional(pattern(checkPathPattern), 'The paths it takes, such as `/rooms/:id/*`. Default: all.'),
  host: optional(
    pattern(checkHostPattern),
    'The host it takes, such as `example.com` or `*.example.com`. Default: all.',
  ),
  methods: optional(list(method, 1), 'The methods it takes. Default: all.'),
  key: preset(
    list(keySource),
    [],
    'Where the key is; the first one present counts. Needed unless `onMissingKey` is `spread`.',
  ),
  onMissingKey: preset(oneOf('reject', 'spread'), 'reject', 'A request without a key gets 400, or goes to any member.'),
  spread: preset(oneOf('roundRobin', 'leastInflight'), 'roundRobin', 'How that member is chosen.'),
  ring: preset(nonEmptyText, 'default', 'The ring that its keys are on.'),
  forward: optional(
    { ...forwardPatch, inner: undefined },
    "Overrides the ring's `forward`. Its keys may also stand directly on the route.",
  ),
  ...directForwardFields,
});
