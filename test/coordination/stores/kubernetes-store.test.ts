// What is peculiar to this store. store.test.ts has what it shares with the others.
import { describe, expect, test } from 'vitest';
import { LeaseExpiry } from '../../../src/coordination/stores/kubernetes-expiry.ts';
import { KubernetesStore } from '../../../src/coordination/stores/kubernetes-store.ts';
import { relayTo } from '../../membership/harness.ts';
import { FakeClock } from '../../support/fake-clock.ts';
import { api, hasKubernetes, newTenant, STORE_RULES } from '../../support/shared-kubernetes.ts';
import { started, until } from './harness.ts';

async function place(rules = STORE_RULES) {
  const tenant = await newTenant(rules);
  const open = (more) =>
    started(new KubernetesStore({ name: 'rooms', credentials: tenant.credentials(), ttl: 60_000, ...more }));
  async function openBehindRelay(more) {
    const relay = await relayTo(api.port);
    return {
      relay,
      ...(await open({ credentials: tenant.credentials({ server: `https://${relay.address}` }), ...more })),
    };
  }
  const configMaps = `/api/v1/namespaces/${tenant.namespace}/configmaps`;
  const leases = `/apis/coordination.k8s.io/v1/namespaces/${tenant.namespace}/leases`;
  return { ...tenant, open, openBehindRelay, configMaps, leases };
}

const without = (verb, resource) =>
  STORE_RULES.map((rule) =>
    rule.resources[0] === resource ? { ...rule, verbs: rule.verbs.filter((each) => each !== verb) } : rule,
  ).filter(({ verbs }) => verbs.length > 0);

describe.skipIf(!hasKubernetes)('the Kubernetes store', () => {
  test('writes into a ConfigMap that a chart has made, keeps its labels, and makes it again if it is deleted', async () => {
    const { open, configMaps } = await place();
    await api.call('POST', configMaps, { metadata: { name: 'rooms', labels: { by: 'helm' } } });
    const seen = await open();
    expect(seen.assignment()).toBeUndefined();
    const token = await seen.replace('one');
    expect(await api.call('GET', `${configMaps}/rooms`)).toMatchObject({
      metadata: { labels: { by: 'helm' } },
      data: { assignment: 'one' },
    });
    await api.call('PATCH', `${configMaps}/rooms`, { metadata: { labels: { chart: 'upgraded' } } });
    expect(await seen.store.write('two', token)).toBe(true);
    await api.call('DELETE', `${configMaps}/rooms`);
    await seen.waitForText(undefined);
    expect(await seen.store.write('late', token)).toBe(false);
    await seen.replace('x'.repeat(1_000_000));
  });

  test('a Lease says who holds it, and one that was deleted stays deleted', async () => {
    const { open, leases } = await place();
    const seen = await open({ ttl: 60_500 });
    const lease = await seen.store.lease('id.1', 'record');
    const [{ metadata, spec }] = (await api.call('GET', leases)).items;
    expect(metadata).toMatchObject({
      labels: { 'ringhop/coordination': 'rooms' },
      annotations: { 'ringhop/record': 'record' },
    });
    expect(spec).toMatchObject({ holderIdentity: 'id.1', leaseDurationSeconds: 61 });
    await api.call('DELETE', `${leases}/${metadata.name}`);
    expect(await lease.renew()).toBe(false);
    expect((await api.call('GET', leases)).items).toEqual([]);
  });

  test('a reader whose watch has gone silent removes no Lease that is renewed, and catches up', async () => {
    const { open, openBehindRelay } = await place();
    const holder = await open({ ttl: 2000 });
    const lease = await holder.store.lease('a', 'before');
    const reader = await openBehindRelay({ ttl: 1000 });
    reader.relay.muteOpen();
    await lease.update('after');
    await until(async () => {
      await Promise.all([lease.renew(), new Promise((resolve) => setTimeout(resolve, 50))]);
      expect(reader.leases()).toEqual({ a: 'after' });
    });
    expect(await lease.renew()).toBe(true);
  });

  test('does not wait for an API server that is down, and reads it when it is back', async () => {
    const { open, credentials } = await place();
    await (await open()).replace('there');
    const relay = await relayTo(api.port);
    relay.refuse();
    const seen = await open({ credentials: credentials({ server: `https://${relay.address}` }) });
    expect(seen).toMatchObject({ snapshots: [], problems: [expect.stringMatching(/^the API server at/)] });
    await expect(seen.store.write('x', undefined)).rejects.toThrow(/^the API server at/);
    relay.refusing = false;
    await until(() => expect(seen.problems.at(-1)).toBeNull());
    await until(() => expect(seen.snapshots.map(({ assignment }) => assignment?.text)).toEqual(['there']));
  });

  test.each([
    ['list', 'configmaps'],
    ['watch', 'configmaps'],
    ['patch', 'configmaps'],
    ['create', 'configmaps'],
    ['list', 'leases'],
    ['watch', 'leases'],
    ['create', 'leases'],
    ['patch', 'leases'],
    ['delete', 'leases'],
  ])('needs to %s %s, and says so', async (verb, resource) => {
    const { open } = await place(without(verb, resource));
    const use = async () => {
      const { store } = await open();
      await store.write('text', undefined);
      const lease = await store.lease('a', 'a');
      await lease.renew();
      await lease.release();
    };
    await expect(use()).rejects.toMatchObject({
      name: 'SetupError',
      message: expect.stringContaining(`resources: [${resource}], verbs: [${verb}] }`),
    });
  });

  test('names a namespace that is not there, and credentials that are refused', async () => {
    const { open, credentials } = await place();
    const { store } = await open({ namespace: 'nowhere', credentials: credentials({ token: api.adminToken }) });
    await expect(store.lease('a', 'a')).rejects.toMatchObject({
      name: 'SetupError',
      message: 'there is no namespace "nowhere"',
    });
    await expect(open({ credentials: credentials({ token: 'wrong' }) })).rejects.toThrow(
      /^the API server does not accept the credentials of the kubeconfig ".*" \(401\)/,
    );
  });

  test('a gateway is gone once its pod is deleted, has ended or has another address', async () => {
    const { open, pods } = await place();
    const { store } = await open();
    await Promise.all(['running', 'terminating', 'evicted'].map((name) => pods.create(name, { ip: '127.0.0.2' })));
    await pods.terminate('terminating');
    await pods.setStatus('evicted', { phase: 'Failed' });
    const isGone = (pod, address = '127.0.0.2:80') => store.isGone({ pod, address });
    const staying = [isGone(undefined), isGone('running'), isGone('terminating'), isGone('running', 'gateway.test:80')];
    expect(await Promise.all(staying)).toEqual([false, false, false, false]);
    const gone = [isGone('deleted'), isGone('evicted'), isGone('running', '127.0.0.3:80')];
    expect(await Promise.all(gone)).toEqual([true, true, true]);

    const blind = await (await place(without('list', 'pods'))).open();
    expect(await blind.store.isGone({ pod: 'deleted', address: '127.0.0.2:80' })).toBe(false);
    expect(blind.warnings).toEqual([expect.stringContaining('may not list pods')]);
  });
});

describe('the expiry of Leases', () => {
  function timing() {
    const clock = new FakeClock();
    const removed = [];
    const expiry = new LeaseExpiry({ clock, remove: async (name, version) => void removed.push(`${name} ${version}`) });
    const see = (renewTime, resourceVersion) =>
      expiry.setLeases(new Map([['a', { ttl: 1000, renewTime, resourceVersion }]]));
    return { clock, removed, expiry, see };
  }

  test('counts from when a renewal was seen, whatever time it names, and an update is no renewal', () => {
    const { clock, removed, see } = timing();
    see('2099', '1');
    clock.advance(900);
    see('1970', '2');
    clock.advance(900);
    see('1970', '3');
    clock.advance(99);
    expect(removed).toEqual([]);
    clock.advance(1);
    expect(removed).toEqual(['a 3']);
  });

  test('gives every Lease its whole time again after an outage', () => {
    const { clock, removed, expiry, see } = timing();
    see('then', '1');
    expiry.reset();
    clock.advance(60_000);
    see('then', '1');
    clock.advance(999);
    expect(removed).toEqual([]);
    clock.advance(1);
    expect(removed).toEqual(['a 1']);
  });
});
