import { setTimeout as sleep } from 'node:timers/promises';
import { systemClock as clock } from '../common/clock.ts';
import { within } from '../common/waiting.ts';
import type { Config } from '../config/types.ts';
import type { MemberRecord } from '../membership/source.ts';
import type { ControllerRegistry } from '../ownership/handoff/controller-registry.ts';
import type { PeerProtocol } from '../peers/protocol.ts';
import type { Ring } from '../ring/ring.ts';
import type { Log } from '../telemetry/log.ts';
import type { ClusterMembership } from './cluster-membership.ts';
import type { Role } from './from-config.ts';
import { waitForLiveKeys } from './live-keys.ts';
import type { DataPlaneHandle } from './plane-handles.ts';
import type { ViewPublisher } from './view-publisher.ts';

/** The ms allowed to tell peers of a leave. Those that have not heard by then find out as they would of a crash. */
export const LEAVE_TIME = 3000;
/** For peers to confirm that they send nothing more to a port that is about to close. */
const NOTICE_TIME = 2000;
/** For nodes that are not on the list, which learn of it only from a refusal. Those of older releases never do. */
const REFUSAL_TIME = 1000;
/** The part of `drain.timeout` that is kept for handing off the keys that are still live, up to `handoff.timeout`. */
const HANDOFF_SHARE = 0.2;

/** The control plane, as its drain sees it. */
interface DrainingNode {
  readonly config: Config;
  readonly name: string | undefined;
  readonly planes: ReadonlySet<DataPlaneHandle>;
  readonly membership: ClusterMembership;
  readonly handoffControllers: ControllerRegistry;
  readonly views: ViewPublisher;
  members(): readonly MemberRecord[];
  rings(): ReadonlyMap<string, Ring>;
}

interface DrainDeps {
  readonly node: DrainingNode;
  readonly role: Role;
  readonly peerProtocol: PeerProtocol;
  readonly log: Log;
  /** `retiredButListed` has changed. */
  changed(): void;
}

/** A node's steps from being told to stop until its port may close. */
export class Drain {
  /** The node has given up its keys, and cannot take itself off its list. */
  retiredButListed = false;
  /** The last step has begun, and peers that ask are told that the port is closing. */
  portClosing = false;
  readonly #deps: DrainDeps;
  #deadline = 0;

  constructor(deps: DrainDeps) {
    this.#deps = deps;
  }

  /** Of `drain.timeout`, in ms. */
  get timeLeft(): number {
    return Math.max(this.#deadline - clock.now(), 0);
  }

  /** Leaves the ring, hands every key off, and serves what still comes. */
  async run(): Promise<void> {
    const { node, role, log, changed } = this.#deps;
    const { delay, timeout } = node.config.drain;
    if (delay > 0) await sleep(delay);
    this.#deadline = clock.now() + timeout;
    const serveUntilQuiet = () =>
      Promise.all([...node.planes].map((plane) => plane.serveUntilQuiet(this.timeLeft / 2)));
    const { canLeave, registers } = node.membership;
    const keepsPinnedKeys = this.#keepsPinnedKeys();
    const left = node.membership
      .leave(keepsPinnedKeys)
      .catch((err) => log.warn({ err }, 'peers could not be told that this node leaves'));
    await within(Math.min(LEAVE_TIME, timeout), left);
    const { config, views, handoffControllers } = node;
    const handoffAt = this.#deadline - Math.min(HANDOFF_SHARE * timeout, config.handoff.timeout);
    await waitForLiveKeys({ config, role, views, surveyor: handoffControllers.surveyor }, handoffAt);
    // A gateway has no keys of its own, and goes on sending requests to where theirs linger.
    if (role !== 'gateway') views.lingering.stop();
    // Nobody takes over from a node that stays on its list, so it serves for as long as it can.
    if (!canLeave) await serveUntilQuiet();
    this.retiredButListed = !canLeave;
    changed();
    await within(this.timeLeft, handoffControllers.retire());
    if (canLeave) await serveUntilQuiet();
    if (!registers || keepsPinnedKeys) await this.#stopSenders(this.timeLeft / 2);
    await node.membership.resign();
  }

  /** Other nodes still have keys for this one, and must not be connecting when its port closes. */
  async #stopSenders(timeout: number): Promise<void> {
    const { node, peerProtocol } = this.#deps;
    const { name } = node;
    this.portClosing = true;
    const peers = node.membership
      .forHandoff(node.members())
      .filter((peer) => peer.name !== name && !peer.plain && peer.status !== 'faulty' && peer.status !== 'leave');
    await Promise.all([
      name !== undefined && peerProtocol.announceClosing(name, peers, Math.ceil(Math.min(NOTICE_TIME, timeout))),
      ...[...node.planes].map((plane) => plane.refuseForwarded(Math.min(REFUSAL_TIME, timeout))),
    ]);
  }

  #keepsPinnedKeys(): boolean {
    const { node } = this.#deps;
    const { name, config } = node;
    if (name === undefined || config.drain.pinned === 'leave') return false;
    return [...node.rings()].some(([id, ring]) => config.rings[id]?.ownership === 'pinned' && ring.member(name));
  }
}
