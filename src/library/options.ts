import type { Server } from 'node:net';
import type { ConfigInput, MembershipInput } from '../config/types.ts';
import type { ForwarderEvents } from '../forward/events.ts';
import type { CustomSource } from '../membership/custom-source.ts';
import type { Hooks } from '../ownership/handoff/hooks.ts';
import type { PolicyEvents } from '../policies/events.ts';
import type { ClusterEvents } from '../telemetry/cluster-events.ts';

/** proxy.yaml as an object, less what only a proxy has. Without `node` it is a client, and owns no keys. */
export interface NodeOptions
  extends Omit<ConfigInput, 'listen' | 'workers' | 'tls' | 'proxyProtocol' | 'routes' | 'membership'> {
  /** Set exactly one source. `custom` is one of your own. */
  membership: MembershipInput & { custom?: CustomSource };
  /**
   * The HTTP server at which peers reach this node, so that it can answer their handoff messages from the start.
   * Without it the node finds the server at the first `handleOrForward`.
   */
  server?: Server;
  /** Run inside each handoff on an `exclusive` ring: the old owner's `release`, then the new owner's `acquire`. */
  hooks?: Hooks;
}

/** The options of `handleOrForward`. */
export interface HandleOptions {
  /** Default: `default`. */
  ring?: string;
  /** The request's body, if the application has read it. Default: `req.body`, where a body parser has left one. */
  body?: unknown;
}

/** What a node emits, by event name. */
export interface NodeEvents extends ForwarderEvents, PolicyEvents, ClusterEvents {}
