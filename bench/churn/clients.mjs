import { setTimeout as sleep } from 'node:timers/promises';
import { Client } from 'undici';
import { now } from '../lib/clock.mjs';
import { times } from '../lib/stats.mjs';

export const [CLIENTS, KEYS, LONGEST_WORK] = [120, 60, 200];
const PATIENCE = 40_000;

const anyOf = (list) => list[Math.floor(Math.random() * list.length)];

// A key's two clients get different proxies.
const usualOf = (list, client, keys) => list[((client % keys) + Math.floor(client / keys)) % list.length];

function post(connection, { id, key, work }) {
  return new Promise((resolve) => {
    const outcome = { written: false, body: '' };
    const headers = { 'x-id': id, 'x-key': key, 'x-ms': String(work), 'content-type': 'application/json' };
    connection.dispatch(
      { method: 'POST', path: '/work', headers, body: '{"add":1}' },
      {
        onRequestStart: () => Object.assign(outcome, { written: true }),
        onResponseStart: (_, status, head) => Object.assign(outcome, { status, owner: head['x-ringhop-owner'] }),
        onResponseData(_, chunk) {
          outcome.body += chunk;
        },
        onResponseEnd: () => resolve(outcome),
        onResponseError: (_, error) => resolve({ ...outcome, error: error.code ?? error.message }),
      },
    );
  });
}

/**
 * POSTs without pause as a load balancer would: on kept connections, to any of the proxies that `targets()` gives just
 * then. A request that could not be written is tried again; one that was written never is.
 * With `sticky`, each client keeps to one proxy for as long as those stay the same. `calls` fills as they end.
 */
export function startClients(targets, { sticky, clients = CLIENTS, keys = KEYS, longestWork = LONGEST_WORK }) {
  const calls = [];
  const lastEnded = [];
  let [stopped, sent] = [false, 0];

  async function client(index) {
    const connections = new Map();
    const connectionTo = (proxy) => {
      const options = { keepAliveTimeout: 60_000, headersTimeout: PATIENCE };
      if (!connections.has(proxy)) connections.set(proxy, new Client(`http://${proxy.address}`, options));
      return connections.get(proxy);
    };
    while (!stopped) {
      const work = Math.round(Math.random() * longestWork);
      const call = { id: String(sent++), client: index, key: `key-${index % keys}`, work, start: now() };
      let [proxy, outcome] = [];
      while (!outcome?.written && now() - call.start < PATIENCE) {
        if (outcome) await sleep(10);
        proxy = sticky ? usualOf(targets(), index, keys) : anyOf(targets());
        outcome = proxy ? await post(connectionTo(proxy), call) : { error: 'no proxy was ready' };
      }
      const ok = !outcome.error && outcome.status === 200 && outcome.body === call.id;
      calls.push({ ...call, ...outcome, ok, entry: proxy?.name, end: now() });
      lastEnded[index] = call;
      // Or a moment's quick refusals would be counted in thousands.
      if (!ok) await sleep(work);
    }
    await Promise.all([...connections.values()].map((connection) => connection.destroy()));
  }

  const running = times(clients, client);
  const stop = () => {
    stopped = true;
    return Promise.all(running);
  };
  /** Waits until every client has made a whole call from now on, so that each key has met its present owner. */
  async function round() {
    const from = now();
    while (lastEnded.filter(({ start }) => start > from).length < clients) await sleep(10);
  }
  return { calls, round, stop };
}
