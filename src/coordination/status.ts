import type { OutageStatus } from '../outage/promise-collector.ts';

/** A part of the config that must be the same on every gateway. `members` is a `static` or `file` list, or the choice of pods. */
export type SharedSetting = 'routes' | 'rings' | 'hooks' | 'members';

/** One registered gateway, as this one sees it. */
export interface GatewayStatus {
  readonly name: string;
  readonly address: string;
  readonly self: boolean;
  readonly leader: boolean;
  /** Its lease was there when the store was last read. */
  readonly leased: boolean;
  /** The last version that it is known to have taken up. */
  readonly version: number | null;
  /** Why the last message to it failed. Null if it got through, or none has been sent. */
  readonly unreachable: string | null;
  /** Where its config differs from this gateway's. */
  readonly differs: readonly SharedSetting[];
}

/**
 * What holds a change up. Of a gateway: it has yet to take up the `version`, has `requests` open on moved keys, or has
 * lost its lease and is yet to be `fenced`. Of a member: its `release` or `acquire` hook is running.
 */
export interface MoveWait {
  readonly name: string;
  readonly reason: 'version' | 'requests' | 'fenced' | 'release' | 'acquire';
}

/** What a coordinated gateway shows its operator. It is plain JSON. */
export interface CoordinationStatus {
  /** The key under `coordination`. */
  readonly store: string;
  /** This gateway's. */
  readonly name: string;
  /** Null while there is none, or its lease has lapsed. */
  readonly leader: string | null;
  /** Of the assignment. Null until this gateway has one. */
  readonly version: number | null;
  /** It is registered and knows the assignment. While false it answers 503. */
  readonly serving: boolean;
  /** Some keys are changing hands. */
  readonly moving: boolean;
  /** At most 100 entries. */
  readonly waitingFor: readonly MoveWait[];
  /** Oldest first. */
  readonly gateways: readonly GatewayStatus[];
  readonly outage: OutageStatus;
  /** What is wrong with the store or its records. */
  readonly problem: string | null;
}

/** What a node emits about its coordination. */
export interface CoordinationEvents {
  /** `leader` is null while there is none. */
  leaderChanged: { readonly leader: string | null; readonly version: number };
  /** The names of the registered gateways. */
  gatewaysChanged: { readonly gateways: readonly string[]; readonly version: number };
  /** The gateways whose config differs from this one's, and where. Empty once they all agree again. */
  gatewaysDiffer: { readonly gateways: readonly Pick<GatewayStatus, 'name' | 'differs'>[] };
  /** Messages to that gateway fail, so an outage of the store would stop this one. `reason` is null once they pass. */
  gatewayUnreachable: { readonly name: string; readonly address: string; readonly reason: string | null };
  /** Null once it is over. */
  coordinationProblem: { readonly problem: string | null };
}
