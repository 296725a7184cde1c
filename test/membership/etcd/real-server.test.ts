import { X509Certificate } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { SetupError } from '../../../src/common/errors.ts';
import { createNode } from '../../../src/index.ts';
import { EtcdSource } from '../../../src/membership/etcd/etcd-source.ts';
import { openssl, tlsIdentity } from '../../support/certificates.ts';
import { startEtcd } from '../../support/etcd.mjs';
import { findProgram, freePort } from '../../support/programs.ts';
import { member, relayTo, started, until } from '../harness.ts';

const [a, b] = [member('a', 8001), member('b', 8002)];

async function ownEtcd(options) {
  const etcd = await startEtcd(options);
  onTestFinished(etcd.stop);
  return {
    etcd,
    open: (more) => started(new EtcdSource({ endpoints: [etcd.url], prefix: '/ringhop/', ttl: 2000, ...more })),
  };
}

const login = { username: 'app', password: 'hunter2' };

async function enableAuth(etcd) {
  for (const name of ['root', 'app']) {
    await etcd.call('auth/user/add', { name, password: 'hunter2' });
    await etcd.call('auth/role/add', { name });
    await etcd.call('auth/user/grant', { user: name, role: name });
  }
  const perm = { permType: 'READWRITE', key: btoa('/ringhop/'), range_end: btoa('/ringhop0') };
  await etcd.call('auth/role/grant', { name: 'app', perm });
  await etcd.call('auth/enable');
}

/** Setting a user's password, even to the same, ends its tokens. etcd then answers as it does for an expired one. */
async function revokeTokens(etcd) {
  const { token } = await etcd.call('auth/authenticate', { name: 'root', password: login.password });
  const body = JSON.stringify({ name: login.username, password: login.password });
  const headers = { authorization: token };
  const response = await fetch(`${etcd.url}/v3/auth/user/changepw`, { method: 'POST', headers, body });
  const text = await response.text();
  if (!response.ok) throw new Error(text);
}

async function tlsEtcd(commonName) {
  const { pem, file } = tlsIdentity(commonName, 'IP:127.0.0.1,DNS:etcd.test');
  const [cert, key] = [`${new X509Certificate(pem)}`, `${pem}`];
  // etcd refuses a file of authorities that has a key in it.
  writeFileSync(`${file}.crt`, cert);
  return {
    ...(await ownEtcd({ tls: { cert: `${file}.crt`, key: file } })),
    tls: { ca: cert, cert, key, verify: true },
  };
}

describe.skipIf(!findProgram('etcd'))('EtcdSource, with a server of its own', () => {
  test('survives a restart of etcd, and starts while it is down', async () => {
    const { etcd, open } = await ownEtcd();
    const first = await open();
    await first.source.registration.announce(a, 'alive');
    const held = await etcd.get('/ringhop/members/a');
    await etcd.kill();
    await first.waitForProblem(/ECONNREFUSED/);
    expect(first.names()).toEqual(['a']);

    const second = await open();
    const entered = second.source.registration.announce(b, 'alive');
    expect(second.changes).toEqual([]);
    await etcd.start();
    await entered;
    await first.waitForNames(['a', 'b']);
    await first.waitForRecovery();
    expect(await etcd.get('/ringhop/members/a')).toEqual(held);
  });

  test('revisions keep rising, and stay the same at every node, after etcd loses its data', async () => {
    const { etcd, open } = await ownEtcd();
    for (let n = 0; n < 20; n++) await etcd.put('/elsewhere', 'x');
    const old = await open();
    await old.source.registration.announce(a, 'alive');
    await etcd.kill();
    await etcd.start({ wipe: true });
    await until(async () =>
      expect((await etcd.get('/ringhop/revision-offset')).value).toBe('{"version":1,"offset":22}'),
    );
    await until(() => expect(old.changes.length).toBeGreaterThan(2));
    await old.waitForNames(['a']);
    const young = await open();
    await young.source.registration.announce(b, 'alive');
    await old.waitForNames(['a', 'b']);
    const revisions = old.changes.map(({ revision }) => revision);
    expect(revisions).toEqual([...new Set(revisions)].sort((x, y) => x - y));
    expect(young.changes.at(-1).revision).toBe(revisions.at(-1));
  });

  test('leaving and closing end although etcd is gone', async () => {
    const { etcd, open } = await ownEtcd();
    const node = await open({ ttl: 1000 });
    await node.source.registration.announce(a, 'alive');
    await etcd.kill();
    await node.source.registration.leave();
    await node.waitForProblem(/cannot register/);
    await node.source.close();
  });

  test('logs in, again when its token is no longer valid, and stops on wrong credentials', async () => {
    const { etcd, open } = await ownEtcd();
    const relay = await relayTo(etcd.port);
    const early = await open(login);
    await early.source.registration.announce(b, 'alive');
    await enableAuth(etcd);

    for (const [options, message] of [
      [{}, 'etcd needs a username and a password'],
      [{ ...login, password: 'wrong' }, 'etcd refused the username or the password'],
      [
        { ...login, prefix: '/other/' },
        'etcd denied kv/range: the user needs a role with readwrite permission on the prefix',
      ],
    ]) {
      await expect(open(options)).rejects.toEqual(new SetupError(message));
    }

    const node = await open({ ...login, endpoints: [relay.address], ttl: 1000 });
    relay.sent = '';
    await revokeTokens(etcd);
    await until(() => expect(relay.sent).toMatch('/v3/auth/authenticate'));
    await node.source.registration.announce(a, 'alive');
    await early.waitForNames(['a', 'b']);
  });

  test('logs in again when a restored etcd blocks on its token, also beside a dead endpoint', async () => {
    const { etcd, open } = await ownEtcd();
    await enableAuth(etcd);
    await etcd.kill();
    etcd.backUp();
    await etcd.start();
    // Each login is an entry in etcd's log, so the node's token names an entry far past the backup's last.
    await Promise.all(Array.from({ length: 150 }, () => etcd.call('auth/authenticate', { name: 'app', ...login })));
    const node = await open({ ...login, endpoints: [etcd.url, `127.0.0.1:${await freePort()}`] });
    await node.source.registration.announce(a, 'alive');
    await etcd.kill();
    await etcd.start({ restore: true });
    const late = await open(login);
    await late.source.registration.announce(b, 'alive');
    await Promise.all([node.waitForNames(['a', 'b']), late.waitForNames(['a', 'b'])]);
    expect(node.problems.join()).toMatch('no answer within');
  });

  test('a node that has waited for etcd stops when its password turns out wrong', async () => {
    const { etcd } = await ownEtcd();
    await enableAuth(etcd);
    await etcd.kill();
    const membership = { etcd: { endpoints: [etcd.url], ttl: '1s', ...login, password: 'wrong' } };
    const node = createNode({ membership, secret: 'a secret that is long enough', log: { level: 'silent' } });
    onTestFinished(() => node.close());
    await node.next('membershipProblem');
    await etcd.start();
    await expect(node.ready()).rejects.toThrow('etcd refused the username or the password');
  });

  test.skipIf(!openssl)('with authentication on, a client certificate must have no Common Name', async () => {
    const [named, unnamed] = await Promise.all([tlsEtcd('etcd'), tlsEtcd('')]);
    await Promise.all([enableAuth(named.etcd), enableAuth(unnamed.etcd)]);
    for (const credentials of [login, {}]) {
      const refusal = await named.open({ ...credentials, tls: named.tls }).catch((error) => error);
      expect(refusal).toBeInstanceOf(SetupError);
      expect(refusal.message).toMatch('refuses a client certificate that has a Common Name');
    }
    expect((await unnamed.open({ ...login, tls: unnamed.tls })).changes).toHaveLength(1);
  });

  test.skipIf(!openssl)('verifies the server and presents a client certificate', async () => {
    const { open, tls } = await tlsEtcd('etcd');
    const { cert, key } = tls;
    const node = await open({ tls: { ...tls, servername: 'etcd.test' } });
    await node.source.registration.announce(a, 'alive');
    expect(node.names()).toEqual(['a']);
    expect((await open({ tls: { cert, key, verify: false } })).names()).toEqual(['a']);
    await expect(open({ tls: { ...tls, ca: undefined } })).rejects.toThrow(/self.signed/);
    await expect(open({ tls: { ...tls, servername: 'other.test' } })).rejects.toThrow('does not match');
    const stranger = await open({ tls: { ca: cert, verify: true } });
    expect(stranger.order).toMatchObject([{ event: 'problem' }]);
  });
});
