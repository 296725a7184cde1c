import { setTimeout as sleep } from 'node:timers/promises';
import { Pool } from 'undici';
import { percentile } from './stats.mjs';
import { KEYS } from './wrk.mjs';

const TICK = 1;
const keyedGet = (index) => ({ method: 'GET', path: '/', headers: ['x-key', `key-${index % KEYS}`] });

/** A pool for `openLoop`. Pass the same one to several runs to keep its connections. */
export const loadPool = (address, { connections = 256, timeout = 10_000 } = {}) =>
  new Pool(`http://${address}`, {
    connections,
    headersTimeout: timeout,
    bodyTimeout: timeout,
    keepAliveTimeout: 60_000,
  });

/**
 * Sends `rate` requests a second whether or not answers come, and times each from when it was due, so that a stall
 * counts against every request behind it. `request(index)` gives undici's `{ method, path, headers, body }`.
 * Resolves with one `{ index, due, ms, status }` a request, where `status` is a number or an error's code.
 */
export async function openLoop(pool, { rate, seconds, request = keyedGet }) {
  const total = Math.round(rate * seconds);
  const outcomes = [];
  const begin = performance.now();
  let finished;
  const allDone = new Promise((resolve) => {
    finished = resolve;
  });

  function send(index, due) {
    // Up to one tick of lateness is our timer's, not the proxy's.
    const from = Math.min(performance.now(), begin + due + TICK);
    let status;
    const end = (outcome) => {
      if (outcomes.push({ index, due, ms: performance.now() - from, status: outcome }) === total) finished();
    };
    pool.dispatch(request(index), {
      onRequestStart() {},
      onResponseStart(_, code) {
        status = code;
      },
      onResponseData() {},
      onResponseEnd: () => end(status),
      onResponseError: (_, error) => end(error.code ?? error.message),
    });
  }

  for (let next = 0; next < total; await sleep(TICK)) {
    const due = Math.min(total, ((performance.now() - begin) * rate) / 1000);
    for (; next < due; next++) send(next, (next * 1000) / rate);
  }
  await allDone;
  return outcomes;
}

/** Counts by status, and latencies in milliseconds. */
export function summarize(outcomes) {
  const statuses = {};
  for (const { status } of outcomes) statuses[status] = (statuses[status] ?? 0) + 1;
  const ms = outcomes.map((outcome) => outcome.ms);
  return { requests: ms.length, statuses, p50: percentile(ms, 0.5), p99: percentile(ms, 0.99), max: percentile(ms, 1) };
}
