import type { Member } from '../../ring/member.ts';
import type { ForwardedProof } from '../forwarded.ts';
import type { Dialer } from './dialer.ts';
import type { IdleLimit } from './idle-limit.ts';
import type { UpstreamLimits } from './options.ts';

/** What has been learned of an address. It outlasts the connections. */
export interface LearnedBehavior {
  readonly idleLimit: IdleLimit;
  /** It has sent a response that undici cannot read, and our own codec may. */
  confusesUndici: boolean;
}

/** What the connections to one address, and the exchanges on them, share. */
export interface UpstreamDeps {
  readonly dialer: Dialer;
  readonly limits: UpstreamLimits;
  readonly learned: LearnedBehavior;
  /** Undefined for this node's own service, which is no peer. */
  readonly proof: ForwardedProof | undefined;
  /** Registers a connection. The destination stays alive until all that it tracks have been untracked. */
  track(resource: Destroyable): void;
  untrack(resource: Destroyable): void;
  /** The member has refused a request because it is draining. */
  onDraining(member: Member): void;
}

/** A connection of any kind. */
export interface Destroyable {
  destroy(): void;
}
