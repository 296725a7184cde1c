import { formatAddress, parseAddress } from '../common/address.ts';
import { SetupError } from '../common/errors.ts';
import { atSetting } from '../config/locate.ts';
import type { Config } from '../config/types.ts';
import { SAMPLE_HOOKS } from './sample-service.ts';

export interface DemoNode {
  readonly name: string;
  readonly listen: string;
  readonly admin: string;
  /** What sets it apart from the file, but for its service's address. */
  readonly sets: readonly string[];
}

const NAMES = ['a', 'b', 'c'];

/** Three sidecars from one config, each on the ports after the last one's. */
export function planDemo(config: Config): DemoNode[] {
  const { listen, admin, membership, rings } = config;
  const nth = (path: string[], text: string | undefined, index: number): string => {
    const address = text === undefined ? undefined : parseAddress(text);
    if (address?.kind === 'tcp' && address.port > 0) return formatAddress({ ...address, port: address.port + index });
    throw new SetupError(
      atSetting(config, path, 'must be a host and a port, as the demo uses the two ports after it too'),
    );
  };
  const nodes = NAMES.map((name, index) => ({
    name,
    listen: nth(['listen'], listen, index),
    admin: nth(['admin', 'listen'], admin?.listen, index),
    gossip: membership.gossip && nth(['membership', 'gossip', 'listen'], membership.gossip.listen, index),
  }));
  const listed = nodes.map((node) => ({ name: node.name, address: node.listen }));
  // The sample service keeps its state by shard.
  const hooks = Object.values(rings).every(({ shards }) => shards !== undefined) ? SAMPLE_HOOKS : {};
  return nodes.map((node) => ({
    ...node,
    sets: [
      `node.name=${node.name}`,
      `listen=${node.listen}`,
      `admin.listen=${node.admin}`,
      `handoff.hooks=${JSON.stringify(hooks)}`,
      ...(node.gossip === undefined
        ? [`membership=${JSON.stringify({ static: listed })}`]
        : [
            `membership.gossip.listen=${node.gossip}`,
            `membership.gossip.join=${JSON.stringify(nodes.map(({ gossip }) => gossip))}`,
          ]),
    ],
  }));
}
