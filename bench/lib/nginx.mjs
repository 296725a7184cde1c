import { execFileSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { freePort, listening } from './ports.mjs';
import { scratch, start } from './processes.mjs';
import { times } from './stats.mjs';

export const SMALL_BODY = '{"ok":true}\n';
export const LARGE_BYTES = 2 ** 20;

/** Started by root, conda-forge's build looks for a group `nobody`, which Debian does not have. */
const user = () =>
  process.getuid() === 0 ? `user nobody ${String(execFileSync('id', ['-gn', 'nobody'])).trim()};` : '';

/** One worker, no access log. `http` is the inside of the http block, and listens on `address`. */
export async function startNginx(name, http, address, { connections = 4096, ...options } = {}) {
  const prefix = scratch(name);
  mkdirSync(prefix);
  const file = join(prefix, 'nginx.conf');
  const folders = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((use) => `${use}_temp_path ${use};`);
  const write = (text) =>
    writeFileSync(
      file,
      `${user()} daemon off; worker_processes 1; pid nginx.pid; error_log stderr warn;
      events { worker_connections ${connections}; }
      http {
        access_log off; keepalive_requests 1000000000; keepalive_timeout 1h; ${folders.join(' ')}
        ${text}
      }`,
    );
  write(http);
  const handle = await listening(start(name, 'nginx', ['-e', 'stderr', '-p', prefix, '-c', file], options), address);
  return Object.assign(handle, {
    reload(text) {
      write(text);
      handle.signal('SIGHUP');
    },
  });
}

/**
 * `count` members served by one nginx, each at a loopback address of its own, in `.addresses`.
 * `/large` answers with 1 MiB and any other path with a few bytes; `x-member` names the address that answered.
 */
export async function startBackends(count, options) {
  const port = await freePort();
  const addresses = times(count, (index) => `127.0.${Math.floor(index / 250)}.${(index % 250) + 1}:${port}`);
  const http = `
    server {
      ${addresses.map((address) => `listen ${address} backlog=4096;`).join('\n')}
      default_type application/json; sendfile on; add_header x-member $server_addr;
      location / { return 200 '${SMALL_BODY}'; }
      location = /large { alias ${scratch('large', Buffer.alloc(LARGE_BYTES, 'x'))}; }
    }`;
  const handle = await startNginx('backends', http, addresses[0], { connections: 16_384, ...options });
  return Object.assign(handle, { addresses });
}
