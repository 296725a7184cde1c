import { spawn } from 'node:child_process';
import { Resolver } from 'node:dns/promises';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { expect, onTestFinished, vi } from 'vitest';
import { findProgram, freePort } from '../support/programs.ts';

export const until = (check) => vi.waitFor(check, { timeout: 20_000, interval: 10 });

export const member = (name, port, more = {}) => ({
  name,
  address: `127.0.0.1:${port}`,
  weight: 1,
  labels: {},
  ...more,
});

/** Records what a source says, and closes it when the test ends. */
export function observe(source) {
  const seen = { source, changes: [], problems: [], leases: [], warnings: [], order: [] };
  source.on('warning', (warning) => seen.warnings.push(warning));
  for (const [event, list] of [
    ['change', seen.changes],
    ['problem', seen.problems],
    ['lease', seen.leases],
  ]) {
    source.on(event, (payload) => {
      list.push(payload);
      seen.order.push({ event, payload });
    });
  }
  seen.names = () => source.members().map(({ name }) => name);
  seen.waitForNames = (names) => until(() => expect(seen.names()).toEqual(names));
  seen.waitForProblem = (pattern) => until(() => expect(seen.problems.at(-1)).toMatch(pattern));
  seen.waitForRecovery = () => until(() => expect(seen.problems.at(-1)).toBeNull());
  onTestFinished(() => source.close());
  return seen;
}

export async function started(source) {
  const seen = observe(source);
  await source.start();
  return seen;
}

export async function listening(server, ...where) {
  const sockets = new Set();
  server.on('connection', (socket) => sockets.add(socket.on('error', () => {})));
  await once(server.listen(...(where.length > 0 ? where : [0, '127.0.0.1'])), 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return `127.0.0.1:${server.address().port}`;
}

/** A TCP relay that can go silent without closing anything, as a lost route does. */
export async function relayTo(port) {
  const connections = [];
  const relay = { silent: false, refusing: false, sent: '' };
  const server = createServer((client) => {
    if (relay.refusing) return client.destroy();
    const upstream = connect(port, '127.0.0.1').on('error', () => {});
    const connection = { client, muted: false, watching: false };
    connections.push(connection);
    const open = () => !relay.silent && !connection.muted;
    client.on('data', (chunk) => {
      connection.watching ||= chunk.includes('/v3/watch');
      relay.sent = (relay.sent + chunk).slice(-100_000);
      if (open()) upstream.write(chunk);
    });
    upstream.on('data', (chunk) => open() && client.write(chunk));
    upstream.on('close', () => open() && client.destroy());
    client.on('close', () => upstream.destroy());
  });
  relay.address = await listening(server);
  relay.watches = () => connections.filter(({ watching }) => watching).length;
  relay.muteWatches = () => {
    for (const connection of connections) connection.muted = connection.watching;
  };
  /** The connections that are open go silent, and new ones work. */
  relay.muteOpen = () => {
    for (const connection of connections) connection.muted = true;
  };
  /** Closes every connection, and new ones until `refusing` is unset. */
  relay.refuse = () => {
    relay.refusing = true;
    for (const { client } of connections) client.destroy();
  };
  return relay;
}

/** dnsmasq on loopback with no upstream: it knows the zone `test`, and refuses every other name. */
export async function startDns() {
  const port = await freePort();
  const address = `127.0.0.1:${port}`;
  const resolver = new Resolver({ timeout: 200, tries: 1 });
  resolver.setServers([address]);
  let child = null;
  const stop = async () => {
    if (child?.kill('SIGKILL')) await once(child, 'exit');
  };
  onTestFinished(stop);
  const serve = async (records) => {
    await stop();
    const flags = ['--no-daemon', '--conf-file=/dev/null', '--no-resolv', '--no-hosts', '--bind-interfaces'];
    const zone = ['--listen-address=127.0.0.1', `--port=${port}`, '--local=/test/', '--txt-record=ready.test,yes'];
    child = spawn(findProgram('dnsmasq'), [...flags, ...zone, ...records], { stdio: 'ignore' });
    await until(() => resolver.resolveTxt('ready.test'));
  };
  return { address, serve, stop };
}
