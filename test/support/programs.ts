import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { onTestFinished } from 'vitest';

/** The path of an outside program. Where it is absent the test skips and says so; in CI that is a failure. */
export function findProgram(name) {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin'];
  const path = folders.map((folder) => join(folder, name)).find(existsSync);
  if (path) return path;
  if (process.env.CI) throw new Error(`${name} is not installed, and CI may not skip its tests`);
  console.warn(`${name} is not installed: skipping the tests that need it`);
  return undefined;
}

// Below the ephemeral range, so that no outgoing connection takes a port before its test binds it.
const FIRST_PORT = 10_000;
const PORTS = 22_000;
let cursor = Math.floor(Math.random() * PORTS);

/** A loopback port for a program that cannot be told to pick its own. */
export async function freePort() {
  for (let tries = 0; tries < 100; tries++) {
    const port = FIRST_PORT + (cursor++ % PORTS);
    const free = await new Promise((resolve) => {
      const server = createServer().once('error', () => resolve(false));
      server.listen(port, '127.0.0.1', () => server.close(() => resolve(true)));
    });
    if (free) return port;
  }
  throw new Error('no free port');
}

/** A folder that is removed when the test ends. */
export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'ringhop-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}
