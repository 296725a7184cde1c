import { DEFAULT_WEIGHT } from '../../membership/validate.ts';
import { block, listedElsewhere } from '../../settings/combinators.ts';
import { address, nonEmptyText } from '../../settings/scalars.ts';
import { optional, type Parsed, preset, type Shape, type Written } from '../../settings/setting.ts';
import { labels, weight } from './membership.ts';
import { clientTls } from './tls.ts';
import { httpVersion } from './upstream.ts';

const nodeSettings = {
  /** This member's name. Default: that of the `static` entry at `advertise`, under `kubernetes` the host's name, else `advertise`. */
  name: optional(nonEmptyText),
  /**
   * The service that this sidecar stands before. Without it the node owns no keys.
   * @remarks Not for the library, where the application is the service.
   */
  service: optional(address()),
  /** Where peers reach this node. Default: `listen`. */
  advertise: optional(address()),
  /** Its share of keys, under gossip and etcd. */
  weight: preset(weight, DEFAULT_WEIGHT),
  /** Its labels, under gossip and etcd. */
  labels: preset(labels, {}),
  /** What the service speaks. */
  protocol: preset(httpVersion, 'http1'),
  /** TLS to the service, with the keys of `upstream.tls`. */
  tls: optional(listedElsewhere(clientTls)),
};

/** `node` as it is written. */
export interface NodeInput extends Written<typeof nodeSettings> {}
/** `node` once resolve.ts has found its name and address. */
export type NodeConfig = Parsed<typeof nodeSettings> & { name: string; advertise: string };
/** This node as a member. */
export const nodeBlock: Shape<Parsed<typeof nodeSettings>, NodeInput> = block(nodeSettings);
