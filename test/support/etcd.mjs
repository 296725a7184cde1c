import { cpSync, existsSync, mkdtempSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Agent, request } from 'undici';
import { freePort, onFreePorts } from './free-port.mjs';
import { serverProcess } from './server-process.mjs';

const base64 = (text) => Buffer.from(text).toString('base64');

/**
 * Starts a one-member etcd on loopback, whose leases may be as short as one second.
 * `tls` is `{ cert, key }` as file paths; the certificate is its own authority, and clients must present it too.
 */
export const startEtcd = (options) => onFreePorts(() => tryEtcd(options));

async function tryEtcd({ program = 'etcd', args = [], tls } = {}) {
  const folder = mkdtempSync(join(existsSync('/dev/shm') ? '/dev/shm' : tmpdir(), 'ringhop-etcd-'));
  const port = await freePort();
  const url = `${tls ? 'https' : 'http'}://127.0.0.1:${port}`;
  const peer = `http://127.0.0.1:${await freePort()}`;
  const pem = tls && { ca: readFileSync(tls.cert), cert: readFileSync(tls.cert), key: readFileSync(tls.key) };
  const dispatcher = new Agent({ connect: pem, pipelining: 0 });
  const flags = [
    ...['--data-dir', join(folder, 'data'), '--listen-client-urls', url, '--advertise-client-urls', url],
    ...['--listen-peer-urls', peer, '--initial-advertise-peer-urls', peer, '--initial-cluster', `default=${peer}`],
    ...['--heartbeat-interval', '10', '--election-timeout', '100', '--bcrypt-cost', '4'],
    ...(tls
      ? ['--cert-file', tls.cert, '--key-file', tls.key, '--trusted-ca-file', tls.cert, '--client-cert-auth']
      : []),
    ...args,
  ];
  const server = serverProcess(program, folder);

  const etcd = {
    url,
    port,
    /** Calls the JSON gateway, as in `call('lease/revoke', { ID })`. */
    async call(path, body = {}) {
      const options = { method: 'POST', body: JSON.stringify(body), dispatcher, headersTimeout: 10_000 };
      const response = await request(`${url}/v3/${path}`, options);
      const text = await response.body.text();
      if (response.statusCode !== 200) throw new Error(`${path}: ${text}`);
      return JSON.parse(text);
    },
    put: (key, value) => etcd.call('kv/put', { key: base64(key), value: base64(value) }),
    delete: (key) => etcd.call('kv/deleterange', { key: base64(key) }),
    async get(key) {
      const [kv] = (await etcd.call('kv/range', { key: base64(key) })).kvs ?? [];
      return kv && { value: Buffer.from(kv.value, 'base64').toString(), lease: kv.lease };
    },
    /** As a crash would. `start` brings it back on the same port. */
    kill: server.kill,
    /** It keeps its connections and answers nothing. On `thaw` the leases that have run out lapse at once. */
    freeze: server.freeze,
    thaw: server.thaw,
    /** Copies its data, while it is not running, for `start({ restore: true })`. */
    backUp: () => cpSync(join(folder, 'data'), join(folder, 'backup'), { recursive: true }),
    async start({ wipe = false, restore = false } = {}) {
      if (wipe || restore) rmSync(join(folder, 'data'), { recursive: true });
      if (restore) renameSync(join(folder, 'backup'), join(folder, 'data'));
      // Once authentication is on, it refuses the call.
      const isRefusal = (error) => /user name is empty|CommonName/.test(error.message);
      await server.start(flags, () => etcd.get('ready').then(() => true, isRefusal), 25);
    },
    async stop() {
      await server.stop();
      await dispatcher.destroy();
    },
  };
  await etcd.start().catch(async (error) => {
    await etcd.stop();
    throw error;
  });
  return etcd;
}
