import { once } from 'node:events';
import { Agent, type IncomingMessage, request } from 'node:http';
import type { LingeringEntry } from '../admin/lingering.ts';
import { type Address, formatAddress, parseAddress } from '../common/address.ts';
import { codeOf, messageOf, SetupError } from '../common/errors.ts';
import { isCount, isMap, isText } from '../common/json-fields.ts';
import { isWildcard } from '../config/addresses.ts';
import type { CoordinationStatus } from '../coordination/status.ts';
import type { MemberRecord } from '../membership/source.ts';
import type { OutageStatus } from '../outage/promise-collector.ts';
import { TOKEN_VARIABLE } from './commands.ts';
import { isCoordinationStatus, isOutageStatus } from './coordination-report.ts';
import { escapeControls } from './output.ts';

const TIMEOUT = 10_000;
const MAX_BYTES = 64 * 2 ** 20;
const CONNECTIONS = 8;

interface MembersAnswer {
  readonly members: MemberRecord[];
  readonly problem?: string;
  readonly lingering?: LingeringEntry[];
  readonly coordination?: CoordinationStatus;
  readonly outage?: OutageStatus;
}

/** Where a key is. */
export interface LookupAnswer {
  readonly member: string;
  readonly address: string;
  readonly shard?: number | undefined;
  readonly lingering?: { readonly movesTo?: unknown; readonly until?: unknown };
}

/** A running node's admin API. Every failure is a SetupError; one on the way there has the socket's error as its cause. */
export class AdminClient {
  readonly name: string;
  readonly #address: Address;
  readonly #token: string | undefined;
  readonly #agent = new Agent({ keepAlive: true, maxSockets: CONNECTIONS });

  constructor(address: string, token: string | undefined) {
    const parsed = parseAddress(address);
    if (parsed.tls) throw new SetupError(`${address}: the admin API is plain HTTP: write host:port`);
    if (token !== undefined && !/^[!-~]+$/.test(token)) {
      throw new SetupError(`${TOKEN_VARIABLE} travels in a header, so it must be ASCII without spaces`);
    }
    const onEveryInterface = parsed.kind === 'tcp' && isWildcard(address);
    // [::] takes IPv4 too, and a container may have no ::1.
    this.#address = onEveryInterface ? { ...parsed, host: '127.0.0.1' } : parsed;
    this.name = formatAddress(this.#address);
    this.#token = token;
  }

  async members(): Promise<MembersAnswer> {
    const { members, problem, lingering, coordination, outage } = await this.request('GET', '/v1/members');
    if (!Array.isArray(members) || !members.every(isMember)) throw this.#notAdminApi();
    if (coordination !== undefined && !isCoordinationStatus(coordination)) throw this.#notAdminApi();
    if (outage !== undefined && !isOutageStatus(outage)) throw this.#notAdminApi();
    return {
      members,
      ...(typeof problem === 'string' && { problem }),
      ...(Array.isArray(lingering) && lingering.every(isLingeringEntry) && { lingering }),
      ...(coordination && { coordination }),
      ...(outage && { outage }),
    };
  }

  async lookup(key: string, ring: string): Promise<LookupAnswer> {
    const query = new URLSearchParams({ key, ring });
    const { member, address, shard, lingering } = await this.request('GET', `/v1/lookup?${query}`);
    if (typeof member !== 'string' || typeof address !== 'string') throw this.#notAdminApi();
    return { member, address, ...(typeof shard === 'number' && { shard }), ...(isMap(lingering) && { lingering }) };
  }

  /** The JSON body of an answer that has the expected status. */
  async request(method: 'GET' | 'POST', path: string, expected = 200): Promise<Record<string, unknown>> {
    const { status, body } = await this.send(method, path);
    if (status === expected) return body;
    if (status === 401) {
      const what = this.#token === undefined ? 'needs a token' : 'refused the token';
      throw new SetupError(`the node at ${this.name} ${what}: name its config with -c, or set ${TOKEN_VARIABLE}`);
    }
    const reason = body.detail ?? body.title;
    if (typeof reason !== 'string' || ['no_route', 'missing_key'].includes(String(body.code)))
      throw this.#notAdminApi(status);
    throw new SetupError(`the node at ${this.name} answered ${status}: ${escapeControls(reason)}`);
  }

  async send(method: string, path: string): Promise<{ status: number; body: Record<string, unknown> }> {
    const to = this.#address;
    const outgoing = request({
      ...(to.kind === 'unix' ? { socketPath: to.path } : { host: to.host, port: to.port }),
      method,
      path,
      headers: this.#token === undefined ? {} : { authorization: `Bearer ${this.#token}` },
      agent: this.#agent,
      timeout: TIMEOUT,
    });
    outgoing.on('timeout', () => outgoing.destroy(new Error(`no answer within ${TIMEOUT / 1000} s`)));
    try {
      // After the head, an error also ends the body, and is caught there.
      const [response] = await once(outgoing.on('error', () => {}).end(), 'response');
      return { status: response.statusCode, body: await readJson(response) };
    } catch (cause) {
      const message = isNotListening(cause)
        ? `no node is listening at ${this.name}: start it, or give its admin address with --admin`
        : `cannot ask the node at ${this.name}: ${messageOf(cause)}`;
      throw new SetupError(message, { cause });
    }
  }

  #notAdminApi(status?: number): SetupError {
    const answer = status === undefined ? "'s answer" : ` answered ${status}, which`;
    return new SetupError(`${this.name}${answer} is not that of ringhop's admin API: is it the node's admin.listen?`);
  }
}

/** Whether a connection failed because nothing has the port or the socket file. */
export function isNotListening(error: unknown): boolean {
  return ['ECONNREFUSED', 'ENOENT'].includes(codeOf(error) ?? '');
}

function isLingeringEntry(value: unknown): value is LingeringEntry {
  return (
    isMap(value) && isCount(value.keys) && [value.ring, value.member, value.address, value.until ?? ''].every(isText)
  );
}

function isMember(value: unknown): value is MemberRecord {
  if (!isMap(value) || !isMap(value.labels) || typeof value.weight !== 'number') return false;
  return [value.name, value.address, value.status].every((field) => typeof field === 'string');
}

async function readJson(response: IncomingMessage): Promise<Record<string, unknown>> {
  const chunks: Buffer[] = [];
  let bytes = 0;
  for await (const chunk of response) {
    bytes += chunk.length;
    if (bytes > MAX_BYTES) throw new Error(`its answer is over ${MAX_BYTES / 2 ** 20} MiB`);
    chunks.push(chunk);
  }
  try {
    const body: unknown = JSON.parse(Buffer.concat(chunks).toString());
    return isMap(body) ? body : {};
  } catch {
    return {};
  }
}
