import { isDeepStrictEqual } from 'node:util';
import type { NodeState } from '../admin/node-state.ts';
import { AdminServer } from '../admin/server.ts';
import { startStatsd } from '../admin/statsd.ts';
import { SetupError } from '../common/errors.ts';
import { atSetting } from '../config/locate.ts';
import type { Config, StatsdConfig } from '../config/types.ts';
import { whyNotListening } from '../http/downstream/listen.ts';
import type { Log } from '../telemetry/log.ts';
import type { TrafficSnapshot } from '../telemetry/traffic.ts';
import type { ControlPlane } from './control-plane.ts';

interface AdminServicesDeps {
  drain(): void;
  exitedWorkerCounts?(): readonly TrafficSnapshot[];
}

/** What operators see of a node: the admin port and StatsD. */
export class AdminServices {
  readonly #state: NodeState;
  readonly #log: Log;
  #admin: AdminServer | undefined;
  #statsd: { readonly config: StatsdConfig; readonly sender: { close(): Promise<void> } } | undefined;

  constructor(control: ControlPlane, deps: AdminServicesDeps, log: Log) {
    this.#state = stateOf(control, deps);
    this.#log = log;
  }

  /** Resolves with the admin address as bound. */
  async start(config: Config): Promise<string | undefined> {
    this.configure(config);
    if (config.admin === undefined) return undefined;
    const { listen } = config.admin;
    this.#admin = new AdminServer(this.#state, this.#log);
    return this.#admin.listen(listen).catch((error) => {
      throw new SetupError(atSetting(config, ['admin', 'listen'], whyNotListening(listen, error)));
    });
  }

  configure({ telemetry: { statsd } }: Config): void {
    if (isDeepStrictEqual(statsd, this.#statsd?.config)) return;
    void this.#statsd?.sender.close();
    this.#statsd = statsd && { config: statsd, sender: startStatsd(this.#state, this.#log) };
  }

  async close(): Promise<void> {
    await Promise.all([this.#admin?.close(), this.#statsd?.sender.close()]);
  }
}

/** A pod's readiness decides who its peers give keys to, and whether a rollout goes on. */
function podProblemOf(control: ControlPlane): string | undefined {
  const { config, membership } = control;
  if (config.membership.kubernetes === undefined || !control.isJoined) return undefined;
  if (!membership.serviceUp) return 'the service is down';
  // It serves by the leader's list for now, and would take every member away once it led.
  const isMistaken = !membership.hasHadMembers && control.members().length > 0;
  return isMistaken
    ? 'no pod is a member by its own selector and port, though the other gateways have some'
    : undefined;
}

function stateOf(control: ControlPlane, deps: AdminServicesDeps): NodeState {
  return {
    events: control.events,
    get config() {
      return control.config;
    },
    get name() {
      return control.name;
    },
    get ready() {
      return control.isJoined && !control.draining && podProblemOf(control) === undefined;
    },
    get podProblem() {
      return podProblemOf(control);
    },
    get draining() {
      return control.draining;
    },
    get problem() {
      return control.problem;
    },
    members: () => control.members(),
    rings: () => control.rings(),
    holdings: () => control.handoffControllers.holdings(),
    coordination: () => control.coordination,
    outage: () => control.outage,
    gossip: () => control.membership.gossip?.stats(),
    peerRings: () => control.peerRings(),
    askWhereItLingers: ({ address }, ring, position) => control.peerProtocol.askWhereItLingers(address, ring, position),
    drain: () => deps.drain(),
    async traffic() {
      const live = await Promise.all([...control.planes].map((plane) => plane.snapshot()));
      return [...live.filter((snapshot) => snapshot !== undefined), ...(deps.exitedWorkerCounts?.() ?? [])];
    },
  };
}
