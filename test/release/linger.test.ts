import { writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { freeAddress, SECRET, sandboxOf, send, until } from './processes.ts';
import { current, describeReleases } from './releases.ts';

describeReleases((release) => {
  test('a newcomer that knows no lingering gets a live key at the timeout, and never beside its old owner', async (context) => {
    const sandbox = sandboxOf(context);
    const members = [
      { name: 'a', address: await freeAddress() },
      { name: 'b', address: await freeAddress() },
    ];
    const open = new Set();
    const start = async (version, { name, address }, more) => {
      const service = await sandbox.service(({ url }, response) => {
        if (url !== '/events') return response.end(`${name} beside ${open.size}`);
        open.add(response.on('close', () => open.delete(response)));
        response.writeHead(200, { 'content-type': 'text/event-stream' }).flushHeaders();
      });
      const config = {
        listen: address,
        admin: { listen: await freeAddress() },
        secret: SECRET,
        node: { name, service },
      };
      const shared = { handoff: { timeout: '2s' }, routes: [{ key: 'header:x-key' }] };
      return sandbox.serve(version, { ...config, ...shared, ...more });
    };
    const list = sandbox.folder({ 'members.json': members.slice(0, 1) });
    const file = `${list}/members.json`;
    const a = await start(current, members[0], { membership: { file }, rings: { default: { linger: true } } });
    const client = current.library().createNode({ membership: { static: members } });
    sandbox.defer(() => client.close());
    const key = ['k1', 'k2', 'k3', 'k4', 'k5', 'k6', 'k7', 'k8'].find((each) => client.lookup(each).name === 'b');
    const headers = { 'x-key': key };
    const stream = send(a.address, { path: '/events', headers }).catch(() => {});
    await until(() => expect(open.size).toBe(1));

    writeFileSync(file, JSON.stringify(members));
    await until(async () => expect((await a.admin(`/v1/lookup?key=${key}`)).json()).toHaveProperty('lingering'));
    const b = await start(release, members[1], { membership: { static: members } });
    expect((await send(b.address, { headers })).text).toBe('b beside 0');
    expect((await send(a.address, { headers })).text).toBe('b beside 0');
    await stream;
  });
});
