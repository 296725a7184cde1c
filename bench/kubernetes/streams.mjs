// Notes when things arrive on streams that stay open, on the clock of this process.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { get } from 'node:http';
import { get as getSecurely } from 'node:https';
import { createInterface } from 'node:readline';
import { now } from '../lib/clock.mjs';
import { afterScope } from '../lib/processes.mjs';

const PATIENCE = 30_000;

/** Gives `next(matches)`, which resolves with the time of the next line of the answer that matches. */
async function followLines(request, what) {
  afterScope(() => request.destroy());
  const [response] = await once(request, 'response');
  if (response.statusCode !== 200) throw new Error(`${what} answered ${response.statusCode}`);
  // The server may end first. Whoever still waits then runs out of patience.
  const lines = createInterface({ input: response }).on('error', () => {});
  request.on('error', () => {});
  return (matches) =>
    new Promise((resolve, reject) => {
      const timer = setTimeout(() => reject(new Error(`nothing came from ${what}`)), PATIENCE).unref();
      lines.on('line', function listener(line) {
        const at = now();
        if (!matches(line)) return;
        clearTimeout(timer);
        lines.off('line', listener);
        resolve(at);
      });
    });
}

/** Gives a function that resolves with the time at which the last of the gateways next has a new ring. */
export async function followRings(gateways) {
  const follow = ({ name, adminUrl, adminHeaders: headers }) =>
    followLines(get(`${adminUrl}/v1/events`, { headers, agent: false }), `the events of ${name}`);
  const streams = await Promise.all(gateways.map(follow));
  return async () =>
    Math.max(...(await Promise.all(streams.map((next) => next((line) => line === 'event: ringChanged')))));
}

/** A watch that does nothing else. Gives a function that resolves with the time of the next event for a pod. */
export async function followPods({ api, namespace }) {
  const path = `/api/v1/namespaces/${namespace}/pods?labelSelector=app%3Drooms`;
  const { resourceVersion } = (await api.call('GET', `${path}&limit=1`)).metadata;
  const options = {
    ca: readFileSync(api.caFile),
    headers: { authorization: `Bearer ${api.adminToken}` },
    agent: false,
  };
  const url = `${api.url}${path}&watch=true&resourceVersion=${resourceVersion}`;
  const next = await followLines(getSecurely(url, options), 'the bare watch');
  return (name) => next((line) => line.includes(`"name":"${name}"`));
}
