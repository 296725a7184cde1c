import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { get } from 'node:http';
import { join } from 'node:path';
import { stringify } from 'yaml';
import { ROOT } from '../../test/support/releases.mjs';
import { freeAddress } from './ports.mjs';
import { scratch, start } from './processes.mjs';

/** A GET on a connection of its own. Resolves with `{ status, body }`. */
export function fetchText(url, { headers, timeout = 5000 } = {}) {
  return new Promise((resolve, reject) => {
    const request = get(url, { agent: false, headers, signal: AbortSignal.timeout(timeout) }, (response) => {
      response.toArray().then((chunks) => resolve({ status: response.statusCode, body: chunks.join('') }), reject);
      response.setEncoding('utf8');
    });
    request.on('error', reject);
  });
}

/**
 * Runs `ringhop serve` on a config in the shape of proxy.yaml, and waits for /readyz unless `wait` is false.
 * `listen` and `admin.listen` default to free ports. `build` is the folder of another ringhop than this one.
 * The result is a process handle with `address` and more.
 */
export async function startRinghop(
  config,
  { name = 'ringhop', nodeOptions = [], wait = true, build = ROOT, ...options } = {},
) {
  const main = join(build, 'dist/cli/main.js');
  const address = config.listen ?? (await freeAddress());
  const admin = { listen: await freeAddress(), ...config.admin };
  const file = scratch('proxy.yaml');
  const write = (changes) => writeFileSync(file, stringify({ ...config, listen: address, admin, ...changes }));
  write();
  const handle = start(name, process.execPath, [...nodeOptions, main, 'serve', '-c', file], options);
  Object.assign(handle, {
    address,
    adminAddress: admin.listen,
    /** Resolves with `{ status, body }`. */
    admin: (path) => fetchText(`http://${admin.listen}${path}`),
    ready: () =>
      handle.admin('/readyz').then(
        ({ status }) => status === 200,
        () => false,
      ),
    members: async () => JSON.parse((await handle.admin('/v1/members')).body).members,
    /** The name of each key's owner, by the config file. */
    owners(keys) {
      const text = execFileSync(process.execPath, [main, 'lookup', '-c', file], {
        input: `${keys.join('\n')}\n`,
        maxBuffer: 2 ** 26,
      });
      return Array.from(String(text).matchAll(/\t(.*)/g), ([, owner]) => owner);
    },
    /** Sends SIGTERM, and fails unless the node ends cleanly. */
    async drain() {
      const code = await handle.stop(40_000);
      if (code !== 0) throw new Error(`${name} ended with ${code} after SIGTERM:\n${handle.log().slice(-2000)}`);
    },
    /** Writes the first config with these top-level keys replaced, and sends SIGHUP. */
    reload(changes) {
      write(changes);
      handle.signal('SIGHUP');
    },
  });
  if (wait) await handle.until('/readyz', handle.ready);
  return handle;
}
