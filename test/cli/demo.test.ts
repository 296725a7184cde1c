import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { expect, onTestFinished, test } from 'vitest';
import { CLI, send, until } from '../support/nodes.ts';
import { freePort } from '../support/programs.ts';

async function threePorts() {
  for (;;) {
    const ports = [await freePort(), await freePort(), await freePort()];
    if (ports[2] === ports[0] + 2) return ports.map((port) => `127.0.0.1:${port}`);
  }
}

test('the demo forms a cluster, and its counters survive the restart of their owner', async () => {
  const [data, admin, gossip] = [await threePorts(), await threePorts(), await threePorts()];
  const sets = [`listen=${data[0]}`, `admin.listen=${admin[0]}`, `membership.gossip.listen=${gossip[0]}`];
  const demo = spawn(process.execPath, [CLI, 'demo', ...sets.flatMap((set) => ['--set', set])], {
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const exited = once(demo, 'close');
  onTestFinished(() => demo.kill('SIGTERM') && exited);
  let output = '';
  demo.stdout.on('data', (chunk) => {
    output += chunk;
  });
  await until(() => expect(output).toContain(`curl -i -H 'x-key: alice' http://${data[0]}/`));

  let count = 0;
  const ask = async (address) => {
    const response = await send(address, { key: 'alice' });
    expect(response.json()).toMatchObject({ key: 'alice', count: ++count, servedBy: response.owner });
    return response.owner;
  };
  const owner = await ask(data[0]);
  expect([await ask(data[1]), await ask(data[2])]).toEqual([owner, owner]);

  const index = ['a', 'b', 'c'].indexOf(owner);
  const other = data[(index + 1) % 3];
  expect((await send(admin[index], { method: 'POST', path: '/v1/drain' })).status).toBe(202);
  await until(async () => expect(await ask(other)).not.toBe(owner));
  await until(async () => expect(await ask(other)).toBe(owner));

  demo.kill('SIGINT');
  expect(await exited).toEqual([0, null]);
}, 60_000);
