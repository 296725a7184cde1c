import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { networkInterfaces } from 'node:os';
import { join } from 'node:path';
import { Client } from 'undici';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Ring } from '../../src/ring/ring.ts';
import { findProgram, freePort, scratchFolder } from '../support/programs.ts';
import { keys, member, owners } from './members.ts';

const nginx = findProgram('nginx');
const hasIPv6 = Object.values(networkInterfaces()).some((list) => list.some(({ address }) => address === '::1'));

test.skipIf(!nginx)('every key goes where a running nginx sends it', { timeout: 30_000 }, async () => {
  const folder = scratchFolder();
  const ports = [];
  while (ports.length < 5) ports.push(await freePort());
  const both = (port) => [`127.0.0.1:${port}`, ...(hasIPv6 ? [`[::1]:${port}`] : [])];
  const list = [
    { address: `127.0.0.1:${ports[0]}` },
    { address: `127.0.0.1:${ports[1]}`, weight: 3 },
    { address: `localhost:${ports[2]}`, listen: both(ports[2]), weight: 2 },
    { address: `127.0.0.1:${ports[3]}`, labels: { 'nginx-server': `127.0.0.1:0${ports[3]}` } },
    { address: `unix:${folder}/a:1` },
    ...(hasIPv6 ? [{ address: `[::1]:${ports[4]}` }] : []),
  ].map((more, i) => member(i, more));

  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((kind) => `${kind}_temp_path ${folder};`);
  const servers = list.map((one) => `server ${one.labels['nginx-server'] ?? one.address} weight=${one.weight};`);
  const backends = list.map(
    ({ name, address, listen = [address] }) =>
      `server { ${listen.map((at) => `listen ${at};`).join(' ')} return 200 ${name}; }`,
  );
  writeFileSync(
    join(folder, 'nginx.conf'),
    `daemon off; master_process off; pid ${folder}/pid; events {}
    http {
      access_log off; ${temporary.join(' ')}
      upstream ring { hash $http_x_key consistent; ${servers.join(' ')} }
      server { listen unix:${folder}/front; location / { proxy_pass http://ring; } }
      ${backends.join('\n')}
    }`,
  );
  const child = spawn(nginx, ['-p', folder, '-c', 'nginx.conf', '-e', 'stderr'], { stdio: ['ignore', 'ignore', 2] });
  const exited = once(child, 'exit');
  const client = new Client('http://localhost', { socketPath: `${folder}/front` });
  onTestFinished(async () => {
    await client.destroy();
    child.kill();
    await exited;
  });
  const ask = async (key) => (await client.request({ method: 'GET', path: '/', headers: ['x-key', key] })).body.text();
  await vi.waitFor(() => ask('ready'), { timeout: 10_000 });

  const asked = keys(600);
  const theirs = [];
  for (const key of asked) theirs.push(await ask(key));
  expect(new Set(theirs).size).toBe(list.length);
  expect(owners(Ring.build({ algorithm: 'nginx' }, list), asked)).toEqual(theirs);
});
