// Real gateways from the installed chart, on a real API server. The tests are one story, and run in order.
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { trial } from '../../bench/churn/trial.mjs';
import { startScopedApiServer, UNCACHED_PODS } from '../../bench/kubernetes/api-server.mjs';
import { installCluster } from '../../bench/kubernetes/cluster.mjs';
import * as steps from '../../bench/kubernetes/steps.mjs';
import { startWatchRelay } from '../../bench/kubernetes/watch-relay.mjs';
import { openScope } from '../../bench/lib/processes.mjs';
import { fetchText } from '../../bench/lib/ringhop.mjs';
import { times } from '../../bench/lib/stats.mjs';
import { findProgram } from '../support/programs.ts';

const [apiserver, etcd, helm] = ['kube-apiserver', 'etcd', 'helm'].map(findProgram);
const TTL = 4000;
const PATIENCE = 180_000;
const LOAD = { clients: 36, keys: 18, longestWork: 200, warmCalls: 0 };

describe.skipIf(!apiserver || !etcd || !helm)('the chart, installed', { timeout: PATIENCE }, () => {
  let close = null;
  let cluster = null;
  let relay = null;

  beforeAll(async () => {
    close = openScope(0);
    const api = await startScopedApiServer({ apiserver, etcd });
    relay = await startWatchRelay(api);
    const config = { drain: { delay: '200ms' }, coordination: { kubernetes: { ttl: `${TTL}ms` } } };
    cluster = await installCluster(api, { config, timing: { endpointLag: 100, period: 100 } });
    await Promise.all(times(3, () => cluster.workload.add()));
    await Promise.all(times((await cluster.release.deployment()).spec.replicas, () => cluster.gateways.start()));
    await cluster.settled();
  }, PATIENCE);
  afterAll(() => close?.());

  async function expectOneOwnerThrough(step, setting = {}) {
    const about = { ...cluster.about, name: step.name, fenced: true, load: LOAD };
    const { examples, moves } = await trial({ flags: { seconds: 0 } }, about, async ({ round }) => {
      await round();
      // A preStop of fixed length would be too short on a busy machine.
      const outcome = await step({ cluster, round, preStop: cluster.settled, ...setting });
      await round();
      return outcome;
    });
    // Of overlaps, failures, double runs, bad epochs, and keys that moved before they could have.
    expect(examples, cluster.gateways.logs()).toEqual([]);
    expect(moves).toBeGreaterThan(0);
  }

  test('the admin port refuses a call without its token', async () => {
    const [{ adminUrl, adminHeaders }] = cluster.gateways.current();
    const statusOf = async (path, headers) => (await fetchText(adminUrl + path, { headers, timeout: PATIENCE })).status;
    for (const path of ['/v1/members', '/metrics']) {
      expect(await statusOf(path)).toBe(401);
      expect(await statusOf(path, { authorization: 'Bearer wrong' })).toBe(401);
      expect(await statusOf(path, adminHeaders)).toBe(200);
    }
  });

  test("the gateways' token reads no Secret or other ConfigMap, and changes no pod", async () => {
    const { api, namespace, gateways } = cluster;
    const [{ token }] = gateways.current();
    const statusOf = (method, path, body) =>
      api.call(method, `/api/v1/${path}`, body, token).then(
        () => 200,
        ({ status }) => status,
      );
    const own = `namespaces/${namespace}`;
    const named = (name) => `${own}/configmaps?fieldSelector=metadata.name%3D${name}`;
    expect(await statusOf('GET', `${own}/pods`)).toBe(200);
    expect(await statusOf('GET', named('rh-ringhop'))).toBe(200);
    for (const [method, path, body] of [
      ['GET', `${own}/secrets`],
      ['GET', `${own}/secrets/rh-ringhop`],
      ['GET', `${own}/configmaps`],
      ['GET', named('rh-ringhop-config')],
      ['GET', `${own}/configmaps/rh-ringhop-config`],
      ['PATCH', `${own}/configmaps/rh-ringhop-config`, {}],
      ['POST', `${own}/configmaps`, { metadata: { name: 'another' } }],
      ['PATCH', `${own}/pods/rooms-0`, {}],
      ['DELETE', `${own}/pods/rooms-0`],
      ['GET', 'namespaces/default/pods'],
    ]) {
      expect(await statusOf(method, path, body), `${method} ${path}`).toBe(403);
    }
  });

  test('every pod is replaced', () => expectOneOwnerThrough(steps.replacePods));

  test('pods are added and taken away', () => expectOneOwnerThrough(steps.scaleOutAndIn));

  test('the API server is killed, and stays down for longer than ttl', () =>
    expectOneOwnerThrough(steps.restartApiServer, { outage: TTL, apiArgs: UNCACHED_PODS }));

  test('an upgrade keeps the Secret and the assignment, and running gateways take its config', async () => {
    const { release, gateways } = cluster;
    const kept = async () => {
      const [{ spec }, secret, { data }] = await Promise.all([
        release.deployment(),
        release.read('secrets', 'rh-ringhop'),
        release.read('configmaps', 'rh-ringhop'),
      ]);
      const { id, members } = JSON.parse(data.assignment).assignment;
      return { template: spec.template, secret: secret.data, id, members };
    };
    const routesByQuery = async ({ address }) => (await fetchText(`http://${address}/lobby?room=1`)).status === 200;
    const before = await kept();
    await cluster.upgrade({ routes: [{ path: '/lobby', key: 'query:room' }, { key: 'header:x-key' }] });
    expect(await kept()).toEqual(before);
    for (const gateway of gateways.current()) {
      expect(await routesByQuery(gateway)).toBe(false);
      await gateway.syncVolumes();
      await gateway.until('the new route', () => routesByQuery(gateway));
    }
  });

  test('every gateway is replaced while pods join', () =>
    expectOneOwnerThrough(steps.replaceGateways, { server: relay.url }));

  test('the watches expire, and the change that they missed is taken up', async () => {
    expect(relay.gone()).toBe(0);
    await expectOneOwnerThrough(steps.expireWatches, { relay });
    expect(relay.gone()).toBeGreaterThanOrEqual(cluster.gateways.current().length);
  });
});
