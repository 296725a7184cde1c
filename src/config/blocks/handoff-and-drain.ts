import { block } from '../../settings/combinators.ts';
import { duration, durationOrZero, integer, oneOf, urlPath } from '../../settings/scalars.ts';
import { optional, type Parsed, preset, type Shape, type Written } from '../../settings/setting.ts';

const hookSettings = {
  /** Called on the old owner, after its last request for the keys that move. */
  release: optional(urlPath),
  /** Called on the new owner, before its first request for them. */
  acquire: optional(urlPath),
};

interface HooksInput extends Written<typeof hookSettings> {}
const hooks: Shape<Parsed<typeof hookSettings>, HooksInput> = block(hookSettings);

const handoffSettings = {
  /** How long a move waits for open requests before it cuts them. */
  timeout: preset(duration, '10s'),
  /** The most requests held while their keys move. */
  queue: preset(integer(0), 10_000),
  /** The time over which the streams of moved keys are ended. */
  streamGrace: preset(durationOrZero, '1s'),
  /** Paths on a sidecar's `node.service`, or on each of a gateway's members. */
  hooks: preset(hooks, {}),
};

/** `handoff` as it is written. */
export interface HandoffInput extends Written<typeof handoffSettings> {}
/** `handoff` once it is read. */
export interface HandoffConfig extends Parsed<typeof handoffSettings> {}
/** How keys move on `exclusive` rings. */
export const handoffBlock: Shape<HandoffConfig, HandoffInput> = block(handoffSettings);

const drainSettings = {
  /** Time between failing `/readyz` and leaving the ring. */
  delay: preset(durationOrZero, '0s'),
  /** How long open requests may take to finish. */
  timeout: preset(duration, '30s'),
  /** With gossip or etcd: whether a member keeps its keys of `pinned` rings while it is away, or gives them up. */
  pinned: preset(oneOf('keep', 'leave'), 'keep'),
};

/** `drain` as it is written. */
export interface DrainInput extends Written<typeof drainSettings> {}
/** `drain` once it is read. */
export interface DrainConfig extends Parsed<typeof drainSettings> {}
/** How a node stops. */
export const drainBlock: Shape<DrainConfig, DrainInput> = block(drainSettings);
