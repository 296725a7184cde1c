import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { type Address, parseAddress } from '../address.ts';
import { listen } from '../http/listen.ts';
import type { Log } from '../telemetry/log.ts';
import { CHALLENGE, refusalOf } from './access.ts';
import { EventStream, MAX_READERS } from './event-stream.ts';
import { historyOf } from './history.ts';
import { collectMetrics, totalTraffic } from './metrics.ts';
import { PROMETHEUS_TYPE, toPrometheus } from './prometheus.ts';
import { lookup, members, peers, shards, withOwners } from './queries.ts';
import { json, problem, type Reply, text } from './reply.ts';
import type { NodeState } from './state.ts';
import { statusOf } from './status.ts';

interface Route {
  /** Default: GET and HEAD. */
  readonly methods?: readonly string[];
  /** Whoever checks a node's health has no token, and may call it by any name. */
  readonly isProbe?: boolean;
  /** Undefined once it has taken the response over. */
  answer(query: string, response: ServerResponse): Reply | undefined | Promise<Reply>;
}

const MAX_CONNECTIONS = 1024;
/** How long answers that are under way get when the server closes. */
const CLOSE_GRACE_MS = 1000;
const ALWAYS = {
  'cache-control': 'no-store',
  'content-security-policy': "default-src 'none'; frame-ancestors 'none'",
  'cross-origin-resource-policy': 'same-origin',
  'x-content-type-options': 'nosniff',
};

async function page(): Promise<Reply> {
  return (await import('./page/document.ts')).PAGE;
}

/** Probes, metrics, the status page and the admin API. */
export class AdminServer {
  readonly #state: NodeState;
  readonly #log: Log;
  readonly #stream: EventStream;
  readonly #routes: ReadonlyMap<string, Route>;
  readonly #server = createServer({ headersTimeout: 10_000, requestTimeout: 10_000, maxHeaderSize: 64 * 1024 });
  #bound: Address | undefined;

  constructor(state: NodeState, log: Log) {
    this.#state = state;
    this.#log = log;
    this.#stream = new EventStream(state);
    historyOf(state);
    this.#routes = new Map(
      Object.entries<Route>({
        '/': { answer: page },
        '/healthz': { isProbe: true, answer: () => text(200, 'ok\n') },
        '/readyz': { isProbe: true, answer: () => this.#readiness() },
        '/metrics': { answer: async () => text(200, toPrometheus(await collectMetrics(state)), PROMETHEUS_TYPE) },
        '/v1/members': { answer: () => members(state) },
        '/v1/lookup': { answer: (query) => lookup(state, query) },
        '/v1/shards': { answer: (query) => shards(state, query) },
        '/v1/peers': { answer: () => peers(state) },
        '/v1/hot-keys': { answer: async () => json({ keys: withOwners(state, (await totalTraffic(state)).hotKeys) }) },
        '/v1/events': { methods: ['GET'], answer: (_, response) => this.#follow(response) },
        '/v1/drain': { methods: ['POST'], answer: () => this.#drain() },
        '/status.json': { answer: async () => json(await statusOf(state)) },
      }),
    );
    this.#server.maxConnections = MAX_CONNECTIONS;
    this.#server.on('request', (request, response) => void this.#serve(request, response));
  }

  /** Resolves with the address as bound. */
  async listen(address: string): Promise<string> {
    const bound = await listen(this.#server, address);
    const parsed = parseAddress(bound);
    this.#bound =
      parsed.kind === 'unix' ? parsed : { ...parsed, host: (this.#server.address() as AddressInfo).address };
    this.#server.on('error', (err) => this.#log.warn({ err }, 'the admin port could not accept a connection'));
    return bound;
  }

  async close(): Promise<void> {
    this.#stream.close();
    const closed = new Promise((resolve) => this.#server.close(resolve));
    const grace = setTimeout(() => this.#server.closeAllConnections(), CLOSE_GRACE_MS);
    await closed;
    clearTimeout(grace);
  }

  async #serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const reply = await this.#answer(request, response).catch((err) => {
      this.#log.error({ err }, 'an admin request failed');
      return problem(500, 'internal', 'the request failed; the log says why');
    });
    if (reply === undefined) return;
    if (response.headersSent) return void response.destroy();
    const body = Buffer.from(reply.body);
    // A connection left open would hold up the exit that follows a drain.
    if (this.#state.draining) response.setHeader('connection', 'close');
    response.writeHead(reply.status, { ...ALWAYS, ...reply.headers, 'content-length': body.length }).end(body);
  }

  async #answer(request: IncomingMessage, response: ServerResponse): Promise<Reply | undefined> {
    const { url = '', method = '', headers } = request;
    const [path = ''] = url.split('?', 1);
    const route = this.#routes.get(path);
    const token = this.#state.config.admin?.token;
    const refusal = route?.isProbe ? undefined : refusalOf(headers, this.#bound as Address, token, path === '/');
    if (refusal?.status === 401 && path === '/') {
      // The page holds no state, and asks for the token itself.
      const shell = await page();
      return { ...shell, status: 401, headers: { ...shell.headers, ...CHALLENGE } };
    }
    if (refusal !== undefined) return refusal;
    if (route === undefined) return problem(404, 'not_found', `the routes are ${[...this.#routes.keys()].join(' ')}`);
    const { methods = ['GET', 'HEAD'] } = route;
    if (methods.includes(method)) return route.answer(url.slice(path.length + 1), response);
    return problem(405, 'method_not_allowed', `use ${methods[0]} ${path}`, { allow: methods.join(', ') });
  }

  #readiness(): Reply {
    const { ready, draining } = this.#state;
    return ready ? text(200, 'ready\n') : text(503, draining ? 'draining\n' : 'waiting for the member list\n');
  }

  #follow(response: ServerResponse): Reply | undefined {
    if (this.#stream.isFull) return problem(503, 'overloaded', `/v1/events already has its ${MAX_READERS} readers`);
    response.writeHead(200, { ...ALWAYS, 'content-type': 'text/event-stream', connection: 'close' });
    this.#stream.add(response);
    return undefined;
  }

  #drain(): Reply {
    if (!this.#state.draining) this.#log.info('asked to drain on the admin port');
    this.#state.drain();
    return json({ draining: true }, 202);
  }
}
