import type { Config } from '../config/types.ts';
import type { RingSettingsByName } from '../membership/build-rings.ts';
import type { MemberRecord } from '../membership/source.ts';
import type { GateCommand, GateReport } from '../ownership/gate/commands.ts';
import type { MemberSuspender } from '../peers/closing-members.ts';
import type { PeerAnswer, PeerMessage } from '../peers/endpoint.ts';
import type { Member } from '../ring/member.ts';
import type { Ring } from '../ring/ring.ts';
import type { TrafficSnapshot } from '../telemetry/traffic.ts';

/** The member list at one moment, and the rings that it gives. */
export interface ClusterView {
  /** Rises with every view. Gates and their controller use it to tell that they speak of the same ring. */
  readonly generation: number;
  readonly records: readonly MemberRecord[];
  /** What the rings were built with. On a coordinated gateway that is the assignment's, whatever its own config says. */
  readonly settings: RingSettingsByName;
  readonly rings: ReadonlyMap<string, Ring>;
}

/** What a data plane needs to know of the node as a whole. */
export interface ServingStatus {
  /** What health probes are told. */
  readonly healthy: boolean;
  /** The node has given up its keys, and cannot take itself off its list. */
  readonly retiredButListed: boolean;
  /** A coordinated gateway cannot know the assignment, and refuses every request. */
  readonly fenced: boolean;
}

/** A data plane as its control plane sees it, in this process or in a worker. Calls take effect in order. */
export interface DataPlaneHandle extends MemberSuspender {
  /** With the contents of the TLS files in place of their paths. */
  configure(config: Config): void;
  setView(view: ClusterView): void;
  /** Those that a session may be with. None, unless a route has `session`. */
  setSessionMembers(members: readonly Member[]): void;
  setStatus(status: ServingStatus): void;
  command(ring: string, command: GateCommand): void;
  snapshot(): Promise<TrafficSnapshot | undefined>;
  /** Asks clients to close their connections, and serves those that still come, for `timeout` ms at most. */
  serveUntilQuiet(timeout: number): Promise<void>;
  /** Refuses what other nodes forward from now on. Resolves once they have stopped, or after `timeout` ms. */
  refuseForwarded(timeout: number): Promise<void>;
  /** Lets open requests end within `timeout` ms, and closes. */
  finish(timeout: number): Promise<void>;
}

/** The control plane as a data plane sees it. */
export interface ControlPlaneHandle {
  report(ring: string, report: GateReport): void;
  answerPeer(message: PeerMessage): Promise<PeerAnswer>;
  /** That member has refused a request because it is draining. */
  memberDraining(name: string): void;
}
