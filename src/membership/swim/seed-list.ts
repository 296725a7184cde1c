import { readFile } from 'node:fs/promises';
import { isIP } from 'node:net';
import { formatEndpoint } from '../../common/address.ts';
import { messageOf } from '../../common/errors.ts';
import type { GossipDeps } from './gossip-deps.ts';
import { type Endpoint, parseEndpoint } from './options.ts';

const MAX_SEEDS = 1024;
/** A name that does not resolve must not hold up the others. */
const LOOKUP_TIMEOUT = 2_000;

async function readJoinFile(path: string): Promise<Endpoint[]> {
  const text = (await readFile(path, 'utf8')).trim();
  let entries: string[];
  try {
    entries = (JSON.parse(text) as unknown[]).map(String);
  } catch {
    entries = text.split('\n').map((line) => line.replace(/#.*/, '').trim());
  }
  return entries.filter(Boolean).slice(0, MAX_SEEDS).map(parseEndpoint);
}

/** @internal The join list as addresses. An entry that cannot be read keeps its last good value. */
export class SeedList {
  addresses: readonly string[] = [];
  /** What the last refresh could not read. */
  problems: readonly string[] = [];
  readonly #deps: GossipDeps;
  #fromFile: Endpoint[] = [];
  /** The last good IP addresses of each host. */
  #resolved = new Map<string, string[]>();
  /** Lookups whose answer no refresh has taken yet. */
  readonly #lookups = new Map<string, Promise<string[]>>();

  constructor(deps: GossipDeps) {
    this.#deps = deps;
  }

  async refresh(): Promise<void> {
    const { join, joinFile } = this.#deps.settings;
    const problems: string[] = [];
    try {
      if (joinFile !== undefined) this.#fromFile = await readJoinFile(joinFile);
    } catch (error) {
      problems.push(`${joinFile}: ${messageOf(error)}`);
    }
    const entries = [...join, ...this.#fromFile];
    const resolved = new Map<string, string[]>();
    const resolve = async (host: string): Promise<void> => {
      try {
        resolved.set(host, isIP(host) ? [host] : await this.#lookUp(host));
      } catch (error) {
        problems.push(`${host}: ${messageOf(error)}`);
        resolved.set(host, this.#resolved.get(host) ?? []);
      }
    };
    await Promise.all([...new Set(entries.map(({ host }) => host))].map(resolve));
    const addresses = entries.flatMap(({ host, port }) =>
      port === 0 ? [] : (resolved.get(host) ?? []).map((ip) => formatEndpoint(ip, port)),
    );
    this.#resolved = resolved;
    for (const host of this.#lookups.keys()) if (!resolved.has(host)) this.#lookups.delete(host);
    this.addresses = [...new Set(addresses)].slice(0, MAX_SEEDS);
    this.problems = problems;
  }

  /**
   * The system waits 5 s for a silent DNS server before it asks the next. So a lookup that is given up on goes on, and
   * a later refresh takes its answer.
   */
  #lookUp(host: string): Promise<string[]> {
    const lookup = this.#lookups.get(host) ?? this.#deps.transport.resolve(host);
    this.#lookups.set(host, lookup);
    return new Promise((resolve, reject) => {
      let late = false;
      const timer = this.#deps.timers.after(LOOKUP_TIMEOUT, () => {
        late = true;
        reject(new Error('no answer from DNS'));
      });
      void lookup.then(resolve, reject).finally(() => {
        timer.cancel();
        if (!late) this.#lookups.delete(host);
      });
    });
  }
}
