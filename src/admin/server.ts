import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { type Address, parseAddress } from '../common/address.ts';
import { listen } from '../http/downstream/listen.ts';
import type { Log } from '../telemetry/log.ts';
import { refusalOf } from './access.ts';
import { getCoordination, getHotKeys, getLookup, getMembers, getPeers, getShards } from './api.ts';
import { historyOf } from './cluster-history.ts';
import { EventStream, MAX_READERS } from './event-stream.ts';
import { collectMetrics } from './metrics.ts';
import type { NodeState } from './node-state.ts';
import { whyNotServing } from './notices.ts';
import { prometheusResponse } from './prometheus.ts';
import { type AdminResponse, jsonResponse, problemResponse, textResponse } from './response.ts';
import { statusOf } from './status.ts';

interface AdminRoute {
  /** Default: GET and HEAD. */
  readonly methods?: readonly string[];
  /** Whoever checks a node's health has no token, and may call it by any name. */
  readonly isProbe?: boolean;
  /** Undefined once it has taken the response over. */
  answer(state: NodeState, query: string, response: ServerResponse): AdminResponse | undefined | Promise<AdminResponse>;
}

const MAX_CONNECTIONS = 1024;
/** How long answers that are under way get when the server closes. */
const CLOSE_GRACE_MS = 1000;
const COMMON_HEADERS = {
  'cache-control': 'no-store',
  'content-security-policy': "default-src 'none'; frame-ancestors 'none'",
  'cross-origin-resource-policy': 'same-origin',
  'x-content-type-options': 'nosniff',
};

/** Loaded at the first visit, as most nodes never have one. */
const page = async () => (await import('./page/document.ts')).PAGE;

/** Anyone may ask, so the store's problem, which names its address, is only for a caller who `mayRead` the API. */
function getReadiness(state: NodeState, mayRead: boolean): AdminResponse {
  if (state.ready) return textResponse(200, 'ready\n');
  if (state.draining) return textResponse(503, 'draining\n');
  if (state.podProblem !== undefined) return textResponse(503, `${state.podProblem}\n`);
  const coordination = state.coordination();
  if (coordination?.serving !== false) return textResponse(503, 'waiting for the member list\n');
  const problem = mayRead && coordination.problem !== null ? `${coordination.problem.replace(/\p{Cc}/gu, ' ')}\n` : '';
  return textResponse(503, `${whyNotServing(coordination)}\n${problem}`);
}

/** Probes, metrics, the status page and the admin API. */
export class AdminServer {
  readonly #state: NodeState;
  readonly #log: Log;
  readonly #stream: EventStream;
  readonly #server = createServer({ headersTimeout: 10_000, requestTimeout: 10_000, maxHeaderSize: 64 * 1024 });
  readonly #routes: Readonly<Record<string, AdminRoute>> = {
    '/': { answer: page },
    '/healthz': { isProbe: true, answer: () => textResponse(200, 'ok\n') },
    '/readyz': { isProbe: true, answer: (state, _query, { req }) => getReadiness(state, this.#mayRead(req)) },
    '/metrics': { answer: (state) => collectMetrics(state).then(prometheusResponse) },
    '/v1/members': { answer: getMembers },
    '/v1/coordination': { answer: getCoordination },
    '/v1/lookup': { answer: getLookup },
    '/v1/shards': { answer: getShards },
    '/v1/peers': { answer: getPeers },
    '/v1/hot-keys': { answer: getHotKeys },
    '/v1/events': { methods: ['GET'], answer: (_state, _query, response) => this.#streamEvents(response) },
    '/v1/drain': { methods: ['POST'], answer: () => this.#drain() },
    '/status.json': { answer: (state) => statusOf(state).then(jsonResponse) },
  };
  #bound: Address | undefined;

  constructor(state: NodeState, log: Log) {
    this.#state = state;
    this.#log = log;
    this.#stream = new EventStream(state);
    historyOf(state);
    this.#server.maxConnections = MAX_CONNECTIONS;
    this.#server.on('request', (request, response) => void this.#serve(request, response));
  }

  /** Resolves with the address as bound. */
  async listen(address: string): Promise<string> {
    const onError = (err: Error) => this.#log.warn({ err }, 'the admin port could not accept a connection');
    const bound = await listen(this.#server, address, onError);
    const parsed = parseAddress(bound);
    this.#bound =
      parsed.kind === 'unix' ? parsed : { ...parsed, host: (this.#server.address() as AddressInfo).address };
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
      return problemResponse(500, 'internal', 'the request failed; the log says why');
    });
    if (reply === undefined) return;
    if (response.headersSent) return void response.destroy();
    const body = Buffer.from(reply.body);
    // A connection left open would hold up the exit that follows a drain.
    if (this.#state.draining) response.setHeader('connection', 'close');
    response.writeHead(reply.status, { ...COMMON_HEADERS, ...reply.headers, 'content-length': body.length }).end(body);
  }

  async #answer(request: IncomingMessage, response: ServerResponse): Promise<AdminResponse | undefined> {
    const { url = '', method = '', headers } = request;
    const [path = ''] = url.split('?', 1);
    const route = Object.hasOwn(this.#routes, path) ? this.#routes[path] : undefined;
    const token = this.#state.config.admin?.token;
    const refusal = route?.isProbe ? undefined : refusalOf(headers, this.#bound as Address, token, path === '/');
    if (refusal?.status === 401 && path === '/') {
      // The page holds no state, and asks for the token itself.
      const shell = await page();
      return { ...shell, status: 401, headers: { ...refusal.headers, ...shell.headers } };
    }
    if (refusal !== undefined) return refusal;
    if (route === undefined)
      return problemResponse(404, 'not_found', `the routes are ${Object.keys(this.#routes).join(' ')}`);
    const { methods = ['GET', 'HEAD'] } = route;
    if (methods.includes(method)) return route.answer(this.#state, url.slice(path.length + 1), response);
    return problemResponse(405, 'method_not_allowed', `use ${methods[0]} ${path}`, { allow: methods.join(', ') });
  }

  #mayRead({ headers }: IncomingMessage): boolean {
    return refusalOf(headers, this.#bound as Address, this.#state.config.admin?.token, false) === undefined;
  }

  #streamEvents(response: ServerResponse): AdminResponse | undefined {
    if (this.#stream.isFull)
      return problemResponse(503, 'overloaded', `/v1/events already has its ${MAX_READERS} readers`);
    response.writeHead(200, { ...COMMON_HEADERS, 'content-type': 'text/event-stream', connection: 'close' });
    this.#stream.add(response);
    return undefined;
  }

  #drain(): AdminResponse {
    if (!this.#state.draining) this.#log.info('asked to drain on the admin port');
    this.#state.drain();
    return jsonResponse({ draining: true }, 202);
  }
}
