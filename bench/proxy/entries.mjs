import { readFileSync } from 'node:fs';
import { Client } from 'undici';
import { LARGE_BYTES, SMALL_BODY } from '../lib/nginx.mjs';
import { wrk } from '../lib/wrk.mjs';
import { contenders } from '../peers/index.mjs';

/** Starts each of `able` that is wanted and installed. `loadFor(proxy)` gives the entry's `load`. */
export async function startEntries({ flags, options }, able, setup, loadFor) {
  const entries = [];
  for (const { id, label, program, start } of contenders(able, flags.only)) {
    const proxy = await start(setup, options);
    entries.push({ id, label, native: Boolean(program), proxies: [proxy], load: await loadFor(proxy) });
  }
  return entries;
}

/** The same entry under another name, as in `nginx` → `nginx:10 members`. */
export const variant = (entry, name) => ({ ...entry, id: `${entry.id}:${name}`, label: `${entry.label}, ${name}` });

/** wrk looks at neither bodies nor members, so first see that answers are whole and that keys spread and stick. */
async function checkProxy(proxy, origin, { path, tls, members }) {
  const client = new Client(origin, { connect: tls && { ca: readFileSync(tls.cert) } });
  const expected = path === '/large' ? LARGE_BYTES : SMALL_BODY.length;
  const memberFor = async (key) => {
    const { statusCode, headers, body } = await client.request({ method: 'GET', path, headers: { 'x-key': key } });
    const text = await body.text();
    if (statusCode === 200 && text.length === expected) return headers['x-member'];
    throw new Error(`${proxy.name} answered ${statusCode}: ${text.slice(0, 300)}\n${proxy.log()}`);
  };
  const seen = new Set();
  for (let index = 0; index < 20; index++) {
    const member = await memberFor(`${index}-key`);
    if (member !== (await memberFor(`${index}-key`))) throw new Error(`${proxy.name} sent one key to two members`);
    seen.add(member);
  }
  await client.close();
  if (seen.size === 1 && members.length > 1) throw new Error(`${proxy.name} sent every key to one member`);
}

/** A `loadFor` that runs wrk. `shape` has `path`, and wrk's own options. The load takes more of them for one round. */
export const wrkLoad = (setup, shape) => async (proxy) => {
  const origin = `${setup.tls ? 'https' : 'http'}://${proxy.address}`;
  const path = shape?.path ?? (setup.routes ? '/r0/item' : '/');
  await checkProxy(proxy, origin, { ...setup, path });
  return (seconds, more) => wrk(origin + path, { seconds, routes: setup.routes, ...shape, ...more });
};
