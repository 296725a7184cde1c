import { describe, expect, test } from 'vitest';
import { PodSource } from '../../../src/membership/kubernetes/pod-source.ts';
import { api, hasKubernetes, newTenant, PINNED_RULES, POD_RULES, rule } from '../../support/shared-kubernetes.ts';
import { observe, relayTo, started, until } from '../harness.ts';

async function cluster(rules = PINNED_RULES) {
  const tenant = await newTenant(rules);
  const source = (more) =>
    new PodSource({ selector: 'app=rooms', port: 'http', credentials: tenant.credentials(), ...more });
  async function watch(more) {
    const seen = await started(source(more));
    const lines = () => seen.source.members().map(({ name, address, status }) => `${name} ${address} ${status}`);
    return Object.assign(seen, { waitFor: (...wanted) => until(() => expect(lines()).toEqual(wanted)) });
  }
  return { ...tenant, source, watch };
}

describe.skipIf(!hasKubernetes)('the members that pods make', () => {
  test('a pod joins when it is Ready, is unhealthy when it is not, and leaves when it is Terminating', async () => {
    const { pods, watch } = await cluster(POD_RULES);
    await pods.create('other', { ip: '127.0.0.9', labels: { app: 'other' } });
    const seen = await watch();
    const noPod = expect.stringMatching(/^no pod has the labels "app=rooms" in the namespace "test-/);
    expect(seen.problems).toEqual([noPod]);
    await pods.create('a', { ip: null });
    await pods.start('a', '127.0.0.2', false);
    await pods.setReady('a', true);
    await seen.waitFor('a 127.0.0.2:8080 alive');
    expect(seen.changes).toHaveLength(2);
    await pods.setReady('a', false);
    await seen.waitFor('a 127.0.0.2:8080 unhealthy');
    await pods.setReady('a', true);
    await pods.terminate('a');
    await seen.waitFor('a 127.0.0.2:8080 leave');
    await pods.remove('a');
    await seen.waitFor();
    expect(seen.problems).toEqual([noPod, null, noPod]);
  });

  test('a node that starts later tells a pod that was Ready from one that never was', async () => {
    const { pods, watch } = await cluster();
    await pods.create('never', { ip: '127.0.0.2', ready: false });
    await pods.create('was', { ip: '127.0.0.3', ready: false });
    await pods.setStatus('was', { startTime: new Date(Date.now() - 60_000).toISOString() });
    await pods.create('evicted', { ip: '127.0.0.4' });
    await pods.setStatus('evicted', { phase: 'Failed' });
    await (await watch()).waitFor('was 127.0.0.3:8080 unhealthy');
  });

  test('labels and the weight follow the pod, and any other change of it makes no new list', async () => {
    const { pods, watch } = await cluster();
    await pods.create('a', { annotations: { 'ringhop/weight': '2.5' } });
    const seen = await watch();
    await pods.setMetadata('a', { annotations: { note: 'x' } });
    await pods.setStatus('a', { message: 'x' });
    await pods.setMetadata('a', { labels: { tier: 'gold' } });
    await until(() => expect(seen.changes).toHaveLength(2));
    expect(seen.changes[1].updated).toMatchObject([{ weight: 2.5, labels: { app: 'rooms', tier: 'gold' } }]);
    await pods.setMetadata('a', { annotations: { 'ringhop/weight': 'heavy' } });
    await until(() => expect(seen.source.members()).toMatchObject([{ weight: 1 }]));
    expect(seen.warnings).toEqual([
      'the pod "a" has weight 1: its annotation ringhop/weight must be a number above 0 and at most 1000, not "heavy"',
    ]);
    await pods.setMetadata('a', { labels: { app: 'quarantine' } });
    await seen.waitFor();
  });

  test('the port is a number, or a name in any container, and the address may be IPv6', async () => {
    const { pods, watch } = await cluster();
    const sidecar = { name: 'sidecar', image: 'x', ports: [{ name: 'ring', containerPort: 7000 }] };
    await pods.create('a', { ip: 'fd00::5', spec: { initContainers: [sidecar] } });
    await pods.create('b', { ip: '127.0.0.3' });
    await pods.create('c', { ip: '127.0.0.4' });
    await (await watch({ port: 81 })).waitFor('a [fd00::5]:81 alive', 'b 127.0.0.3:81 alive', 'c 127.0.0.4:81 alive');
    expect((await watch({ port: 'web' })).problems).toEqual([
      expect.stringMatching(/"a" is no member: .* it has http, ring$/),
    ]);
    const named = await watch({ port: 'ring', self: 'd' });
    await named.waitFor('a [fd00::5]:7000 alive');
    expect(named.warnings).toEqual([
      'the pod "b" is no member: it has no port named "ring": it has http',
      expect.stringMatching(/^no pod named "d" has the labels .* so this node owns no keys/),
    ]);
  });

  test('of two pods at one address, the one that is Ready is the member', async () => {
    const { pods, watch } = await cluster();
    await pods.create('z-lost');
    const seen = await watch();
    await pods.terminate('z-lost');
    await pods.create('new');
    await seen.waitFor('new 127.0.0.1:8080 alive');
    await pods.remove('new');
    await seen.waitFor('z-lost 127.0.0.1:8080 leave');
  });

  test('the namespace may be another than that of the credentials', async () => {
    const [own, other] = [await cluster(), await cluster()];
    await other.pods.create('a');
    const credentials = own.credentials({ token: other.token });
    await (await own.watch({ namespace: other.namespace, credentials })).waitFor('a 127.0.0.1:8080 alive');
  });

  test('what changes while the API server is away is taken up when it is back', async () => {
    const { pods, watch, credentials } = await cluster();
    const relay = await relayTo(api.port);
    await pods.create('a');
    await pods.create('b', { ip: '127.0.0.2' });
    const seen = await watch({ credentials: credentials({ server: `https://${relay.address}` }) });
    relay.refuse();
    await seen.waitForProblem(/^the API server at 127\.0\.0\.1:\d+: /);
    await pods.remove('a');
    await pods.setReady('b', false);
    expect(seen.names()).toEqual(['a', 'b']);
    relay.refusing = false;
    await seen.waitFor('b 127.0.0.2:8080 unhealthy');
    await seen.waitForRecovery();
  });

  test('a watch that hangs is given up on, and what it missed is taken up', async () => {
    const { pods, watch, credentials } = await cluster();
    const relay = await relayTo(api.port);
    const seen = await watch({ credentials: credentials({ server: `https://${relay.address}` }) });
    relay.muteOpen();
    await pods.create('a');
    await seen.waitFor('a 127.0.0.1:8080 alive');
    expect(seen.problems.slice(1)).toEqual([expect.stringMatching(/no answer in time$/), null]);
  });

  test.each([
    ['list', 'pods', '', [rule('', 'pods', ['watch']), PINNED_RULES[1]]],
    ['watch', 'pods', '', [rule('', 'pods', ['list']), PINNED_RULES[1]]],
    ['list', 'statefulsets', 'apps', POD_RULES],
  ])('a Role that cannot %s %s stops the start, and the message has the rule', async (verb, resource, group, rules) => {
    const { source, namespace } = await cluster(rules);
    const seen = observe(source({ pinned: true }));
    const { name, message } = await seen.source.start().catch((error) => error);
    expect(name).toBe('SetupError');
    expect(message).toMatch(`membership.kubernetes: "system:serviceaccount:${namespace}:account-`);
    expect(message).toMatch(`may not ${verb} ${resource} in the namespace "${namespace}" (403)`);
    expect(message).toMatch(`{ apiGroups: ["${group}"], resources: [${resource}], verbs: [${verb}] }`);
    expect(seen.changes).toEqual([]);
  });
});

describe.skipIf(!hasKubernetes)('a StatefulSet on a pinned ring', () => {
  async function statefulSet(replicas, more) {
    const made = await cluster();
    const owner = await made.pods.createStatefulSet('db', replicas, more);
    const create = (ordinal, options) =>
      made.pods.create(`db-${ordinal}`, { ip: `127.0.0.${10 + ordinal}`, owner, ...options });
    return { ...made, create };
  }
  const FIRST = 'db-0 127.0.0.10:8080 alive';
  const AWAY = 'db-1 db-1.invalid:80 faulty';

  test('keeps a pod listed while it is recreated, also for a node that starts meanwhile', async () => {
    const { pods, create, watch } = await statefulSet(2);
    await Promise.all([create(0), create(1)]);
    const [pinned, plain] = [await watch({ pinned: true }), await watch()];
    const sidecar = await watch({ pinned: true, self: 'db-0' });
    await pods.terminate('db-1');
    await pinned.waitFor(FIRST, 'db-1 db-1.invalid:80 unhealthy');
    await sidecar.waitFor(FIRST, 'db-1 127.0.0.11:8080 unhealthy');
    await pods.remove('db-1');
    await pinned.waitFor(FIRST, AWAY);
    await plain.waitFor(FIRST);
    const late = await watch({ pinned: true });
    await late.waitFor(FIRST, AWAY);
    await create(1, { ip: '127.0.0.99', ready: false });
    await pods.setReady('db-0', false);
    await pinned.waitFor('db-0 127.0.0.10:8080 unhealthy', AWAY);
    await pods.setReady('db-0', true);
    await pods.setReady('db-1', true);
    for (const seen of [pinned, plain, late]) await seen.waitFor(FIRST, 'db-1 127.0.0.99:8080 alive');
    expect(pinned.changes.flatMap(({ removed }) => removed)).toEqual([]);
  });

  test('gives a new pod keys once it is Ready, and takes them from one that is scaled away', async () => {
    const { pods, create, watch } = await statefulSet(1);
    await create(0);
    const seen = await watch({ pinned: true });
    await pods.scale('db', 2);
    await create(1, { ready: false });
    await pods.setReady('db-1', true);
    await seen.waitFor(FIRST, 'db-1 127.0.0.11:8080 alive');
    expect(seen.changes.flatMap(({ members }) => members).filter(({ status }) => status === 'faulty')).toEqual([]);
    await pods.scale('db', 1);
    await seen.waitFor(FIRST, 'db-1 127.0.0.11:8080 leave');
    await pods.remove('db-1');
    await pods.remove('db-0');
    await seen.waitFor('db-0 db-0.invalid:80 faulty');
    await pods.removeStatefulSet('db');
    await seen.waitFor();
  });

  test('lists every ordinal at once when it comes up from nothing, but none that the selector leaves out', async () => {
    const { pods, create, watch } = await statefulSet(0, { spec: { ordinals: { start: 1 } } });
    await pods.createStatefulSet('other', 3, { labels: { app: 'other' } });
    const seen = await watch({ pinned: true, selector: 'app=rooms,statefulset.kubernetes.io/pod-name!=db-3' });
    await pods.scale('db', 3);
    await create(2);
    await seen.waitFor(AWAY, 'db-2 127.0.0.12:8080 alive');
  });
});
