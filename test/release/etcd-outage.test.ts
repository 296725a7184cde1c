import { expect, test } from 'vitest';
import { startEtcd } from '../support/etcd.mjs';
import { findProgram } from '../support/programs.ts';
import { freeAddress, SECRET, sandboxOf, send, until } from './processes.ts';
import { current, describeReleases } from './releases.ts';

const program = findProgram('etcd');

describeReleases((release) => {
  const options = { timeout: 120_000, skip: !program };

  test('beside it a member stops with its lease, as the release promises nothing', options, async (context) => {
    const sandbox = sandboxOf(context);
    const etcd = await startEtcd({ program });
    sandbox.defer(etcd.stop);
    const start = async (name, version) =>
      sandbox.serve(version, {
        listen: await freeAddress(),
        admin: { listen: await freeAddress() },
        secret: SECRET,
        forward: { retry: { maxRetries: 0 } },
        node: { name, service: await sandbox.service((_, response) => response.end(name)) },
        membership: { etcd: { endpoints: [etcd.url], ttl: '2s' } },
        routes: [{ path: '/:key', key: 'param:key' }],
      });
    const [old, young] = await Promise.all([start('old', release), start('young', current)]);
    const answers = async () => {
      const replies = await Promise.all([...'abcdefgh'].map((key) => send(young.address, { path: `/${key}` })));
      return [...new Set(replies.map(({ status, text }) => (status === 200 ? text : status)))].sort();
    };
    await until(async () => expect(await answers()).toEqual(['old', 'young']));
    expect(await etcd.get('/ringhop/registered/young')).toBeDefined();
    expect(old.log()).not.toMatch('skipped');

    etcd.freeze();
    await until(async () => expect(await answers()).toEqual([503]));
    etcd.thaw();
    await until(async () => expect(await answers()).toEqual(['old', 'young']));
  });
});
