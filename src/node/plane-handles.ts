import type { Config } from '../config/types.ts';
import type { MemberRecord } from '../membership/source.ts';
import type { GateCommand, GateReport } from '../ownership/gate/commands.ts';
import type { PeerAnswer, PeerMessage } from '../peers/endpoint.ts';
import type { Member } from '../ring/member.ts';
import type { Ring } from '../ring/ring.ts';
import type { TrafficSnapshot } from '../telemetry/traffic.ts';

export interface ClusterView {
  readonly generation: number;
  readonly records: readonly MemberRecord[];
  readonly rings: ReadonlyMap<string, Ring>;
}

export interface ServingStatus {
  /** What health probes are told. */
  readonly healthy: boolean;
  /** The node has given up its keys, and cannot take itself off its list. */
  readonly retiredButListed: boolean;
}

/** A data plane as its control plane sees it, in this process or in a worker. Calls take effect in order. */
export interface DataPlaneHandle {
  /** With the contents of the TLS files in place of their paths. */
  configure(config: Config): void;
  setView(view: ClusterView): void;
  setStatus(condition: ServingStatus): void;
  command(ring: string, command: GateCommand): void;
  /** That member has this node's ring, so requests that wait to try it again need wait no longer. */
  memberReady(name: string): void;
  /** Takes the member for unreachable until `resume`. Resolves when no request is on its way there. */
  suspend(member: Member): Promise<void>;
  resume(member: Member): void;
  snapshot(): Promise<TrafficSnapshot | undefined>;
  /** Sends clients elsewhere, and serves stragglers for `timeout` ms at most. */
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
