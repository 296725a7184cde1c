// test/support/nodes.ts has the like for this checkout alone. These take any version, and import nothing from src/.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer, request } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, vi } from 'vitest';
import { freePort } from '../support/free-port.mjs';

export const SECRET = 'a secret that only tests use';
export const until = (check) => vi.waitFor(check, { timeout: 30_000, interval: 100 });
export const freeAddress = async () => `127.0.0.1:${await freePort()}`;

/** Starts folders, services and nodes, and ends them all on `close`. */
export class Sandbox {
  #cleanUps = [];

  defer(cleanUp) {
    this.#cleanUps.unshift(cleanUp);
  }

  async close() {
    for (const cleanUp of this.#cleanUps.splice(0)) await cleanUp();
  }

  /** A folder with these files. What is not text or bytes is written as JSON, which is YAML too. */
  folder(files = {}) {
    const folder = mkdtempSync(join(tmpdir(), 'ringhop-release-'));
    this.defer(() => rmSync(folder, { recursive: true, force: true }));
    for (const [name, content] of Object.entries(files)) {
      const isRaw = typeof content === 'string' || Buffer.isBuffer(content);
      writeFileSync(join(folder, name), isRaw ? content : JSON.stringify(content, null, 1));
    }
    return folder;
  }

  /** Resolves with its address. It never closes an idle connection, so no POST can meet such a close. */
  async service(handler) {
    const server = createServer({ keepAliveTimeout: 0 }, handler).listen(0, '127.0.0.1');
    this.defer(() => server.close().closeAllConnections());
    await once(server, 'listening');
    return `127.0.0.1:${server.address().port}`;
  }

  /** `ringhop serve` of one version. Resolves once /readyz says so. */
  async serve(version, config) {
    const folder = this.folder({ 'proxy.yaml': config });
    // With a channel, the node stops by itself if this process dies.
    const child = spawn(process.execPath, [version.cli, 'serve'], {
      cwd: folder,
      stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
    });
    const exited = once(child, 'close').then(([code, signal]) => code ?? signal);
    this.defer(() => child.kill('SIGKILL') && exited);
    let log = '';
    for (const output of [child.stdout, child.stderr]) {
      output.setEncoding('utf8').on('data', (text) => {
        log += text;
      });
    }
    const admin = (path, options) => send(config.admin.listen, { path, ...options });
    await until(async () => child.exitCode !== null || expect((await admin('/readyz')).status, log).toBe(200));
    expect(child.exitCode, log).toBeNull();
    return {
      version,
      folder,
      address: config.listen,
      adminAddress: config.admin.listen,
      child,
      exited,
      admin,
      log: () => log,
    };
  }
}

/** A sandbox that lasts as long as the test with this context. */
export function sandboxOf({ onTestFinished }) {
  const sandbox = new Sandbox();
  onTestFinished(() => sandbox.close());
  return sandbox;
}

/** Runs one version's command line to its end, with no variables but those given. */
export function ringhop(version, args, { cwd, env = {}, input = '' }) {
  return new Promise((resolve) => {
    const options = { cwd, env, timeout: 60_000, maxBuffer: 64 * 2 ** 20 };
    const child = execFile(process.execPath, [version.cli, ...args], options, (_, stdout, stderr) =>
      resolve({ status: child.exitCode ?? child.signalCode, stdout, stderr }),
    );
    // A command that reads no input may have exited by now.
    child.stdin.on('error', () => {}).end(input);
  });
}

/** One request, on a connection of its own unless an agent is given. */
export async function send(address, { body, method = body === undefined ? 'GET' : 'POST', ...options } = {}) {
  const response = await new Promise((resolve, reject) => {
    request(`http://${address}`, { method, agent: false, ...options }, resolve)
      .on('error', reject)
      .end(body);
  });
  const text = Buffer.concat(await response.toArray()).toString();
  return { status: response.statusCode, headers: response.headers, text, json: () => JSON.parse(text) };
}
