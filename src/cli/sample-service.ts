import { createServer, type IncomingMessage, type Server } from 'node:http';
import { json } from 'node:stream/consumers';

/** The paths for `handoff.hooks`. */
export const SAMPLE_HOOKS = { release: '/hooks/release', acquire: '/hooks/acquire' };

/** Counts by key, by shard. */
export type Counters = Map<number, Map<string, number>>;

/** In each shard. The key first seen longest ago makes room. */
const MAX_KEYS = 1000;

/**
 * A stateful service to try ringhop with: it counts each key's requests in memory. `storage` stands for a database,
 * which it touches only when ringhop says that shards leave or arrive.
 */
export function sampleService(name: string, storage: Counters): Server {
  const memory: Counters = new Map();

  async function answer(request: IncomingMessage): Promise<object> {
    const url = new URL(`http://service${request.url}`);
    // ringhop sets X-Forwarded-For on all that it passes on, so no client can pose as a hook.
    const isHook = request.headers['x-forwarded-for'] === undefined;
    if (isHook && url.pathname === SAMPLE_HOOKS.release) return move(request, memory, storage);
    if (isHook && url.pathname === SAMPLE_HOOKS.acquire) return move(request, storage, memory);

    const key = keyOf(request, url);
    const shard = Number(request.headers['x-ringhop-shard'] ?? 0);
    const counts = memory.get(shard) ?? new Map<string, number>();
    const count = (counts.get(key) ?? 0) + 1;
    memory.set(shard, counts.set(key, count));
    if (counts.size > MAX_KEYS) counts.delete(counts.keys().next().value as string);
    return { key, count, servedBy: name, shard };
  }

  return createServer((request, response) => {
    const send = (status: number, body: object): void => {
      response.writeHead(status, { 'content-type': 'application/json' }).end(`${JSON.stringify(body)}\n`);
    };
    answer(request).then(
      (body) => send(200, body),
      (error) => send(400, { error: error.message }),
    );
  });
}

function keyOf({ headers }: IncomingMessage, { pathname, searchParams }: URL): string {
  const room = /^\/rooms\/([^/]+)/.exec(pathname)?.[1];
  if (room !== undefined) return decodeURIComponent(room);
  return Buffer.from(`${headers['x-key'] ?? ''}`, 'latin1').toString() || (searchParams.get('key') ?? '');
}

async function move(request: IncomingMessage, from: Counters, to: Counters): Promise<object> {
  const { shards } = (await json(request)) as { shards: number[] };
  for (const shard of shards) {
    const counts = from.get(shard);
    if (counts !== undefined) to.set(shard, counts);
    from.delete(shard);
  }
  return { moved: shards.length };
}
