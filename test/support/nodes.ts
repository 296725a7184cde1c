import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer, request } from 'node:http';
import { networkInterfaces } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, vi } from 'vitest';
import { parseConfig } from '../../src/config/parse.ts';
import { listen } from '../../src/http/downstream/listen.ts';
import { ProxyNode } from '../../src/node/proxy-node.ts';
import { createLog } from '../../src/telemetry/log.ts';
import { freePort, scratchFolder } from './programs.ts';

export const CLI = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));
export const SECRET = 'a secret that only tests use';
export const BY_HEADER = [{ key: 'header:x-key' }];

export const hasIpv6 = Object.values(networkInterfaces()).some((each) => each.some(({ address }) => address === '::1'));

export const until = (check) => vi.waitFor(check, { timeout: 20_000, interval: 20 });
export const freeAddress = async () => `127.0.0.1:${await freePort()}`;

/** Listens until the test ends, and resolves with the address. Takes a request handler, or any server. */
export async function startService(handler, address = '127.0.0.1:0', cleanUp = onTestFinished) {
  const server = typeof handler === 'function' ? createServer(handler) : handler;
  const sockets = new Set();
  server.on('connection', (socket) => sockets.add(socket.on('close', () => sockets.delete(socket))));
  cleanUp(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return listen(server, address);
}

const withDefaults = (config) => ({ listen: '127.0.0.1:0', routes: BY_HEADER, ...config });

/** A gateway or a sidecar in this process, until the test ends. `reconfigure` takes the top-level keys that change. */
export async function startNode(config, cleanUp = onTestFinished) {
  let input = withDefaults({ admin: false, log: { level: process.env.RINGHOP_TEST_LOG ?? 'silent' }, ...config });
  const parsed = parseConfig(input, 'proxy');
  const node = new ProxyNode(parsed, createLog(parsed.log, []));
  await node.start();
  cleanUp(() => (node.control.draining ? node.drained : node.close()));
  const reconfigure = (changes) => {
    input = { ...input, ...changes };
    node.reload(parseConfig(input, 'proxy'));
  };
  return Object.assign(node, { reconfigure });
}

/** `ringhop serve` as a process, until the test ends. Resolves once it is ready. */
export async function spawnNode(config) {
  const file = join(scratchFolder(), 'proxy.yaml');
  let input = withDefaults({ admin: { listen: '127.0.0.1:0' }, ...config });
  writeFileSync(file, JSON.stringify(input));
  const child = spawn(process.execPath, [CLI, 'serve', '-c', file], { stdio: ['ignore', 'pipe', 'inherit', 'ipc'] });
  const exited = once(child, 'close').then(([code, signal]) => code ?? signal);
  onTestFinished(async () => {
    child.kill('SIGKILL');
    await exited;
  });
  const logs = [];
  createInterface({ input: child.stdout }).on('line', (line) => logs.push(JSON.parse(line)));
  const said = (message) => logs.filter(({ msg }) => msg === message);
  await until(() => expect(said('ready')).toHaveLength(1));
  const [{ listen: address, admin: adminAddress }] = said('listening');
  const reconfigure = async (changes) => {
    const before = said('reloaded').length;
    input = { ...input, ...changes };
    writeFileSync(file, JSON.stringify(input));
    child.kill('SIGHUP');
    await until(() => expect(said('reloaded').length).toBeGreaterThan(before));
  };
  return { child, file, address, adminAddress, logs, said, exited, reconfigure };
}

/** One request on a connection of its own, unless an agent is given. */
export function send(address, { key, path = '/', headers = {}, body, method = body ? 'POST' : 'GET', ...rest } = {}) {
  const options = { path, method, headers: key === undefined ? headers : { 'x-key': key, ...headers }, agent: false };
  return new Promise((resolve, reject) => {
    request(`http://${address}`, { ...options, ...rest }, async (response) => {
      const chunks = await response.toArray().catch(reject);
      const text = Buffer.concat(chunks ?? []).toString();
      const { statusCode: status, headers } = response;
      resolve({ status, headers, text, owner: headers['x-ringhop-owner'], json: () => JSON.parse(text) });
    })
      .on('error', reject)
      .end(body);
  });
}
