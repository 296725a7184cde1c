import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { request } from 'undici';
import { readAtRate, someBytes } from './lib/bytes.mjs';
import { reserveProxyCore } from './lib/cores.mjs';
import { readFlags } from './lib/flags.mjs';
import { scoped } from './lib/processes.mjs';
import { attempt, createReport, MB } from './lib/report.mjs';
import { cpuTime, descriptorLimit, rss } from './lib/usage.mjs';
import { openWebSockets } from './lib/websocket.mjs';
import { contenders } from './peers/index.mjs';
import { startServices } from './services/index.mjs';

const PARTS = { download: () => transfer('download', download), upload: () => transfer('upload', upload), websockets };
const [parts, able] = [Object.keys(PARTS), ['nginx', 'haproxy', 'caddy', 'ringhop']];
const SPARE_DESCRIPTORS = 100;
const headers = { 'x-key': 'stream' };

const flags = readFlags('Measures the memory that long bodies and idle WebSockets add to a proxy.', {
  parts: [parts, 'what to measure', parts],
  only: [['nginx', 'ringhop'], 'which contenders', able],
  megabytes: [1000, 'size of the body'],
  seconds: [8, 'time that the slow reader takes over it'],
  sockets: [10_000, 'how many WebSockets'],
  idle: [5, 'seconds that they are left idle'],
});
const report = createReport(flags);
const core = reserveProxyCore();

/** A row for each contender, newly started, so that no earlier part has grown its memory. */
async function compare(setup, measure) {
  const rows = [];
  for (const { id, label, start } of contenders(able, flags.only)) {
    await scoped(async () => {
      const { addresses } = await startServices('mixed', 3);
      rows.push({ id, label, ...(await measure(await start({ ...setup, members: addresses }, { core }))) });
    });
  }
  return rows;
}

async function bodyOf(url, options) {
  const { statusCode, body } = await request(url, { headers, reset: true, ...options });
  if (statusCode !== 200) throw new Error(`${url} answered ${statusCode}: ${await body.text()}`);
  return body;
}

async function download({ address }, bytes, rate) {
  return readAtRate(await bodyOf(`http://${address}/download?bytes=${bytes}`), rate);
}

async function upload({ address }, bytes, rate) {
  const options = { method: 'POST', body: Readable.from(someBytes(bytes)) };
  return (await bodyOf(`http://${address}/upload?rate=${rate}`, options)).json();
}

async function transfer(direction, move) {
  const bytes = flags.megabytes * MB;
  const rows = await compare({ traffic: 'stream' }, async (proxy) => {
    // What a first request loads and compiles is not the long body's doing.
    await move(proxy, 1000, Infinity);
    await sleep(1000);
    const [before, cpu, begin] = [rss(proxy.pid), cpuTime(proxy.pid).total, performance.now()];
    let peak = before;
    const sampler = setInterval(() => {
      if (proxy.running()) peak = Math.max(peak, rss(proxy.pid));
    }, 50);
    const moved = await move(proxy, bytes, bytes / flags.seconds).finally(() => clearInterval(sampler));
    if (moved !== bytes) throw new Error(`${proxy.name} passed on ${moved} of ${bytes} bytes`);
    const seconds = (performance.now() - begin) / 1000;
    return { seconds, cpu: cpuTime(proxy.pid).total - cpu, before: before / MB, added: (peak - before) / MB };
  });
  const columns = { label: 'proxy', seconds: 'seconds', cpu: 'CPU seconds', before: 'RSS MB', added: 'most added MB' };
  report.table(direction, `One ${direction} of ${flags.megabytes} MB to a slow reader`, columns, rows);
  report.target('added memory', rows.find(({ id }) => id === 'ringhop')?.added, 'under', 64, ' MB');
}

async function websockets() {
  const count = Math.min(flags.sockets, Math.floor((descriptorLimit() - SPARE_DESCRIPTORS) / 2));
  if (count < flags.sockets) console.log(`each takes two descriptors, so ulimit -n allows only ${count} WebSockets`);
  const rows = await compare({ traffic: 'websocket', connections: count }, async (proxy) => {
    (await openWebSockets(proxy.address, 1))[0].terminate();
    await sleep(1000);
    const before = rss(proxy.pid);
    const sockets = await openWebSockets(proxy.address, count);
    await sleep(flags.idle * 1000);
    const added = rss(proxy.pid) - before;
    const closed = sockets.filter(({ closeCode }) => closeCode).length;
    for (const socket of sockets) socket.terminate();
    if (closed > 0) throw new Error(`${proxy.name} closed ${closed} idle WebSockets`);
    return { sockets: count, before: before / MB, added: added / MB, each: added / count / 1000 };
  });
  const columns = { label: 'proxy', sockets: 'sockets', before: 'RSS MB', added: 'added MB', each: 'kB each' };
  report.table('websockets', 'Idle WebSockets', columns, rows);
}

for (const part of flags.parts) await attempt(part, PARTS[part]);
process.exit();
