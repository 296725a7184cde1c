import { expect, onTestFinished, test } from 'vitest';
import { echo, keyOwnedBy } from '../support/cluster.ts';
import { startEtcd } from '../support/etcd.mjs';
import { freeAddress, SECRET, send, startNode, startService, until } from '../support/nodes.ts';
import { findProgram } from '../support/programs.ts';

async function startSidecar(membership) {
  const self = { name: 'a', service: await startService(echo('a')) };
  const node = await startNode({ listen: await freeAddress(), secret: SECRET, node: self, membership });
  await node.control.joined;
  return { node, label: (labels) => node.reconfigure({ node: { ...self, labels } }) };
}

test('a reload that gossip cannot honour is refused', async () => {
  const { node, label } = await startSidecar({ gossip: { listen: await freeAddress() } });
  expect(() => label({ __role: 'x' })).toThrow(/node\.labels\.__role: gossip reserves/);
  expect(() =>
    node.reconfigure({ rings: { default: { ownership: 'pinned' } }, node: node.control.config.node }),
  ).toThrow(/pinned ring needs a restart/);
});

test('an entry that gossip rejects is reported only until it is corrected', async () => {
  const { node, label } = await startSidecar({
    gossip: { listen: await freeAddress(), labelLimits: { valueBytes: 1024 } },
  });
  label({ one: 'x'.repeat(700), two: 'x'.repeat(700) });
  await until(() => expect(node.control.problem).toMatch(/1280 fit/));
  label({ one: 'x' });
  await until(() => expect([node.control.members()[0].labels, node.control.problem]).toEqual([{ one: 'x' }, null]));
});

test.skipIf(!findProgram('etcd'))('a sidecar does not wait for a plain service that was put into etcd', async () => {
  const etcd = await startEtcd();
  onTestFinished(etcd.stop);
  for (const [name, address] of [
    ['up', await startService(echo('up'))],
    ['down', await freeAddress()],
  ]) {
    await etcd.put(`/ringhop/members/${name}`, JSON.stringify({ version: 1, address }));
  }
  const { node } = await startSidecar({ etcd: { endpoints: [etcd.url] } });
  for (const name of ['a', 'up']) {
    const { status, owner } = await send(node.address, { key: keyOwnedBy(name, ['a', 'up', 'down']) });
    expect([status, owner]).toEqual([200, name]);
  }
});
