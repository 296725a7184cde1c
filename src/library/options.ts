import { Server } from 'node:net';
import { SetupError } from '../common/errors.ts';
import { isMap } from '../common/json-fields.ts';
import { LINGER_NEEDS_SHARDS } from '../config/cross-checks.ts';
import { parseConfig } from '../config/parse.ts';
import type { Config, ConfigInput, MembershipInput } from '../config/types.ts';
import type { ForwarderEvents } from '../forward/events.ts';
import type { CustomSource } from '../membership/custom-source.ts';
import type { Hooks } from '../ownership/handoff/hooks.ts';
import type { PolicyEvents } from '../policies/events.ts';
import { likelyFix } from '../settings/suggest.ts';
import type { ClusterEvents } from '../telemetry/cluster-events.ts';

/** proxy.yaml as an object, less what only a proxy has. Without `node` it is a client, and owns no keys. */
export interface NodeOptions
  extends Omit<ConfigInput, 'listen' | 'workers' | 'watch' | 'tls' | 'proxyProtocol' | 'routes' | 'membership'> {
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

const HOOKS = ['acquire', 'release'];
const PROXY_ONLY = ['listen', 'workers', 'tls', 'proxyProtocol', 'routes'];

/** @internal Throws a SetupError with a line for each mistake. */
export function parseNodeOptions(options: NodeOptions): Config {
  if (typeof options !== 'object' || options === null) {
    throw new SetupError('The options are an object, such as { membership: { static: ["127.0.0.1:3001"] } }');
  }
  const mistakes = [...mistakesIn(options)];
  if (mistakes.length > 0) throw new SetupError(mistakes.join('\n'));
  const { server: _server, hooks, log = {}, ...rest } = options;
  // An application's output is its own, so only what needs attention goes there unasked.
  const config = parseConfig({ ...rest, log: isMap(log) ? { level: 'warn', ...log } : log }, 'library');
  const unsharded = Object.entries(config.rings).find(([, { linger, shards }]) => linger && shards === undefined);
  if (unsharded && (hooks?.acquire || hooks?.release))
    throw new SetupError(`rings.${unsharded[0]}.linger: ${LINGER_NEEDS_SHARDS}`);
  return config;
}

/** Each of these would otherwise be ignored, and show only when keys move. */
function* mistakesIn({ server, hooks = {}, ...rest }: NodeOptions): Iterable<string> {
  for (const [key, value] of Object.entries(rest)) {
    if (value !== undefined && PROXY_ONLY.includes(key)) {
      yield `${key}: is for ringhop serve; in the library the application listens and routes: remove it`;
    }
    if (value !== undefined && key === 'watch') {
      yield 'watch: is for ringhop serve; the library has no file to watch: remove it, and call node.update()';
    }
  }
  if (server !== undefined && !(server instanceof Server)) {
    yield "server: must be a node:http server: pass what Express's app.listen() returns, or Fastify's app.server";
  }
  if (typeof hooks !== 'object' || hooks === null) return yield 'hooks: must be { acquire, release }';
  const given = hooks as Record<string, unknown>;
  for (const name of HOOKS) {
    if (given[name] !== undefined && typeof given[name] !== 'function') yield `hooks.${name}: must be a function`;
  }
  // An instance of a class may have fields of its own.
  for (const name of Object.getPrototypeOf(hooks) === Object.prototype ? Object.keys(hooks) : []) {
    if (!HOOKS.includes(name)) yield `hooks: unknown key ${JSON.stringify(name)}: ${likelyFix(name, HOOKS)}`;
  }
}
