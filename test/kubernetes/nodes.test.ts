// Sidecars, library members and gateways on a real API server. test/deploy has the chart's gateways under load.
import { createServer } from 'node:http';
import { fileURLToPath } from 'node:url';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { createNode } from '../../src/index.ts';
import { findCredentials } from '../../src/kubernetes/credentials.ts';
import { namesOn, settledOn, startGateways, statusOf } from '../coordination/gateways.ts';
import { relayTo } from '../membership/harness.ts';
import { echoOf, openSocket, startEchoSockets } from '../proxy/websocket.ts';
import { echo, keyOwnedBy, NO_VIOLATIONS, OwnershipChecker, settled } from '../support/cluster.ts';
import { hasIpv6, SECRET, send, startNode, startService, until } from '../support/nodes.ts';
import { freePort } from '../support/programs.ts';
import { api, hasKubernetes, newTenant, PINNED_RULES, STORE_RULES } from '../support/shared-kubernetes.ts';

const membership = { kubernetes: { selector: 'app=rooms', port: 'http' } };
const admin = { listen: '127.0.0.1:0' };
const readinessOf = (node) =>
  send(node.adminAddress, { path: '/readyz' }).then(({ status, text }) => `${status} ${text}`);
const portOf = (address) => Number(address.split(':').at(-1));

async function cluster() {
  const tenant = await newTenant([...PINNED_RULES, ...STORE_RULES]);
  vi.stubEnv('KUBECONFIG', tenant.kubeconfig());
  onTestFinished(() => vi.unstubAllEnvs());
  const runPod = async (name, handler = echo(name), options = {}) =>
    tenant.pods.create(name, { port: portOf(await startService(handler)), ...options });
  return { ...tenant, runPod };
}

describe.skipIf(!hasKubernetes)('nodes on Kubernetes', () => {
  test.skipIf(!hasIpv6)('sidecars on IPv6 pods are replaced under load, with one owner and no failure', async () => {
    const { pods } = await cluster();
    const checker = new OwnershipChecker();
    const serving = new Map();
    async function startPod(name) {
      const port = await freePort();
      await pods.create(name, { ip: '::1', port, ready: false });
      const node = { name, advertise: `[::1]:${port}`, service: await startService(checker.handlerFor(name)) };
      const sidecar = await startNode({
        listen: `[::1]:${port}`,
        admin,
        secret: SECRET,
        node,
        membership,
      });
      // It is ready before it is a member, or its pod would never become one.
      await until(async () => expect(await readinessOf(sidecar)).toBe('200 ready\n'));
      await pods.setReady(name, true);
      await until(() => expect(namesOn(sidecar)).toContain(name));
      serving.set(name, sidecar);
    }
    await startPod('a');
    await startPod('b');
    await checker.underLoad(
      () => [...serving.values()].map(({ address }) => address),
      async () => {
        await startPod('c');
        await checker.moreAnswers();
        const old = serving.get('a');
        serving.delete('a');
        await pods.terminate('a');
        old.drain();
        await old.drained;
        await pods.remove('a');
      },
    );
    await until(() => expect(namesOn(serving.get('b'))).toEqual(['b', 'c']));
    await settled(...serving.values());
    expect(checker.violations()).toEqual(NO_VIOLATIONS);
    const reply = await send(serving.get('b').address, { key: keyOwnedBy('c', ['b', 'c']), headers: { 'x-id': '0' } });
    expect(reply.text).toBe('c');
  });

  test.skipIf(!hasIpv6)('gateways on IPv6 act as one, and they and the library reach an IPv6 pod', async () => {
    const { pods } = await cluster();
    await pods.create('a', { ip: '::1', port: portOf(await startService(echo('a'), '[::1]:0')) });
    const gateways = await startGateways(['g1', 'g2'], {
      listen: '[::1]:0',
      membership,
      coordination: { kubernetes: 'rooms' },
    });
    const reached = { address: expect.stringMatching(/^\[::1\]:/), unreachable: null };
    expect(statusOf(gateways[0]).gateways).toMatchObject([reached, reached]);
    expect((await send(gateways[1].address, { key: 'k' })).owner).toBe('a');
    const client = createNode({ membership });
    onTestFinished(() => client.close());
    await client.ready();
    expect((await client.forward('k')).status).toBe(200);
  });

  test('a Terminating pod keeps its live keys at every gateway until they are idle', async () => {
    const { pods, runPod } = await cluster();
    const { address } = await startEchoSockets({ server: createServer(echo('a')) });
    await Promise.all([pods.create('a', { port: portOf(address) }), runPod('b')]);
    const rings = { default: { linger: { idle: '400ms' } } };
    const gateways = await startGateways(['g1', 'g2'], { membership, rings, coordination: { kubernetes: 'rooms' } });
    const key = keyOwnedBy('a', ['a', 'b']);
    const socket = await openSocket(gateways[1].address, key);
    const lingering = () => gateways.map(({ control }) => control.rings().get('default').lingering.size);

    await pods.terminate('a');
    await until(() => expect(lingering()).toEqual([1, 1]));
    expect((await send(gateways[0].address, { key })).owner).toBe('a');
    expect(await echoOf(socket, 'still here')).toBe('still here');
    socket.close();
    await until(() => expect(lingering()).toEqual([0, 0]));
    expect((await send(gateways[0].address, { key })).owner).toBe('b');
  });

  test('library members get their keys from their pods, and lose them when those are Terminating', async () => {
    const { pods } = await cluster();
    const members = {};
    for (const name of ['app-0', 'app-1']) {
      const server = createServer(async (request, response) => {
        if (await members[name].handleOrForward(request.headers['x-key'], request, response)) response.end(name);
      });
      const advertise = await startService(server);
      members[name] = createNode({ server, node: { name, advertise }, membership, log: { level: 'silent' } });
      onTestFinished(() => members[name].close());
      await members[name].ready();
      await pods.create(name, { port: portOf(advertise) });
    }
    await until(() => expect(Object.values(members).map((node) => node.members().length)).toEqual([2, 2]));
    const [{ address }] = members['app-0'].members();
    const key = keyOwnedBy('app-1', ['app-0', 'app-1']);
    expect((await send(address, { key })).text).toBe('app-1');
    await pods.terminate('app-1');
    await until(async () => expect((await send(address, { key })).text).toBe('app-0'));
  });

  test('a pinned key waits while its pod is recreated, and goes to no other', async () => {
    const { pods, runPod } = await cluster();
    const owner = await pods.createStatefulSet('db', 2);
    await Promise.all(['db-0', 'db-1'].map((name) => runPod(name, echo(`old ${name}`), { owner })));
    const forward = { retry: { schedule: ['20ms'], maxRetries: 1000 } };
    const gateway = await startNode({ membership, rings: { default: { ownership: 'pinned' } }, forward });
    await gateway.control.joined;
    await pods.remove('db-1');
    await until(() => expect(gateway.control.members()[1].status).toBe('faulty'));
    // The old service still listens, as another pod at that address would.
    const waiting = send(gateway.address, { key: keyOwnedBy('db-1', ['db-0', 'db-1']), body: 'once' });
    await runPod('db-1', echo('new db-1'), { owner });
    expect((await waiting).json()).toMatchObject({ name: 'new db-1', body: 'once' });
  });

  test('a new gateway gives no pinned key to a pod that has never been Ready', async () => {
    const { pods, runPod } = await cluster();
    const owner = await pods.createStatefulSet('db', 2);
    await Promise.all(['db-0', 'db-1'].map((name) => runPod(name, undefined, { owner })));
    const config = { membership, rings: { default: { ownership: 'pinned' } }, coordination: { kubernetes: 'rooms' } };
    const [old] = await startGateways(['old'], config);
    await Promise.all([pods.scale('db', 3), pods.remove('db-1')]);
    const fresh = await startGateways(['new'], config);
    old.drain();
    await pods.setReady('db-0', false);
    await until(() => expect(statusOf(fresh[0]).gateways).toMatchObject([{ name: 'new', leader: true }]));
    await pods.setReady('db-0', true);
    const states = () => fresh[0].control.members().map(({ name, status }) => `${name} ${status}`);
    await until(() => expect(states()).toEqual(['db-0 alive', 'db-1 faulty']));
  });

  test('a gateway does not claim a pod that is not there, and keeps to TLS or plain until it is restarted', async () => {
    await cluster();
    const [gateway] = await startGateways(['g'], {
      membership,
      coordination: { kubernetes: { name: 'rooms', pod: 'typo' } },
    });
    const { data } = await api.call('GET', `/api/v1/namespaces/${findCredentials().namespace}/configmaps/rooms`);
    expect(JSON.parse(data.assignment).assignment.gateways).toEqual([expect.not.objectContaining({ pod: 'typo' })]);
    const anyFile = fileURLToPath(import.meta.url);
    expect(() => gateway.reconfigure({ tls: { cert: anyFile, key: anyFile } })).toThrow(
      /tls: turning it on or off needs a restart/,
    );
  });

  test("a sidecar is not ready while its service is down, and leaves its peers' health to their pods", async () => {
    const { pods } = await cluster();
    let status = 503;
    await pods.create('peer', { port: await freePort() });
    const node = { name: 'a', service: await startService((_, response) => response.writeHead(status).end()) };
    const sidecar = await startNode({ admin, node, membership, health: { interval: '10ms' } });
    await until(async () => expect(await readinessOf(sidecar)).toBe('503 the service is down\n'));
    status = 200;
    await until(async () => expect(await readinessOf(sidecar)).toBe('200 ready\n'));
    expect(sidecar.control.members()).toMatchObject([{ name: 'peer', status: 'alive' }]);
  });

  test('a gateway whose selector finds nobody is ready by itself, but not beside one that has members', async () => {
    const { runPod } = await cluster();
    const config = { admin, membership, coordination: { cluster: 'rooms', kubernetes: 'rooms' } };
    const [old] = await startGateways(['old'], config);
    expect(await readinessOf(old)).toBe('200 ready\n');
    await runPod('a');
    const [fresh] = await startGateways(['new'], {
      ...config,
      membership: { kubernetes: { selector: 'app=room', port: 80 } },
    });
    await settledOn([old, fresh], ['a']);
    expect(await readinessOf(old)).toBe('200 ready\n');
    expect(await readinessOf(fresh)).toMatch(/^503 no pod is a member by its own selector/);
    expect(fresh.control.problem).toMatch(/^no pod has the labels "app=room"/);
  });

  test('the assignment has only the labels that a ring selects by', async () => {
    const { runPod } = await cluster();
    await runPod('a', undefined, { labels: { app: 'rooms', tier: 'gold', hash: 'abc' } });
    await runPod('b');
    const gateways = await startGateways(['g1', 'g2'], { membership, coordination: { kubernetes: 'rooms' } });
    expect(gateways[1].control.members().map(({ labels }) => labels)).toEqual([{}, {}]);
    gateways[1].reconfigure({ rings: { gold: { select: { tier: 'gold' } } } });
    await until(() => expect(gateways[1].control.rings().get('gold').members).toMatchObject([{ name: 'a' }]));
    expect(gateways[1].control.members().map(({ labels }) => labels)).toEqual([{ tier: 'gold' }, {}]);
  });

  test('a new gateway waits for an old one that is silent, until its pod is deleted', async () => {
    const { pods, runPod } = await cluster();
    await runPod('a');
    await pods.create('old', { labels: {} });
    const silent = await relayTo(api.port);
    silent.silent = true;
    const gateway = (pod, node) =>
      startGateways([pod], { membership, node, coordination: { kubernetes: { name: 'rooms', pod, ttl: '1s' } } });
    const [old] = await gateway('old', { name: 'old', advertise: silent.address });
    await old.close();
    const fresh = await gateway('new', { name: 'new' });
    await runPod('b');
    await until(() => expect(statusOf(fresh[0]).gateways.find(({ name }) => name === 'old').unreachable).toBeTruthy());
    expect(namesOn(fresh[0])).toEqual(['a']);
    await pods.remove('old');
    await settledOn(fresh, ['a', 'b']);
  });

  test('without credentials the start fails, and names the setting', async () => {
    await expect(startNode({ membership })).rejects.toThrow(/^membership.kubernetes: there are no credentials/);
    const listed = { membership: { static: ['127.0.0.1:1'] }, coordination: { kubernetes: 'rooms' } };
    await expect(startNode(listed)).rejects.toThrow(/^coordination.kubernetes: there are no credentials/);
  });
});
