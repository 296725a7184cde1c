import { randomInt } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { freePort } from '../lib/ports.mjs';
import { afterScope } from '../lib/processes.mjs';
import { gatewaysOf } from './gateways.mjs';
import { installRelease } from './release.mjs';
import { startWorkload } from './workload.mjs';

/** Loopback addresses, in a block that another run on this machine is unlikely to have. */
function addressPool() {
  const block = randomInt(1, 255);
  let given = 0;
  return () => `127.${block}.${Math.floor(given / 250)}.${(given++ % 250) + 1}`;
}

const sameItems = (first, second) => String(first.toSorted()) === String(second.toSorted());

/**
 * Installs the chart in a new namespace, until its `scoped` ends. No pod runs yet. `config` is the chart's value, and
 * `options` are for `gatewaysOf`.
 */
export async function installCluster(api, { config, ...options }) {
  const folder = mkdtempSync(join(tmpdir(), 'ringhop-cluster-'));
  const removeFolder = () => rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
  process.on('exit', removeFolder);
  afterScope(() => {
    process.off('exit', removeFolder);
    removeFolder();
  });
  const place = { api, namespace: await api.newNamespace(), folder, nextIp: addressPool() };
  // Pods share this machine's network, so each listens only on its own address.
  const listeners = {
    listen: `[\${POD_IP}]:${await freePort()}`,
    admin: { listen: `[\${POD_IP}]:${await freePort()}` },
  };
  const valuesWith = (more) => ({ config: { ...listeners, ...config, ...more } });
  const [release, workload] = await Promise.all([installRelease(place, valuesWith()), startWorkload(place)]);
  const gateways = gatewaysOf({ ...place, release, ...options });

  function hasSettled({ members, coordination }) {
    const alive = members.filter(({ status }) => status === 'alive').map(({ name, address }) => `${name},${address}`);
    if (!sameItems(alive, [...workload.serving].map(String))) return false;
    if (!coordination) return true;
    const { serving, moving, leader, gateways: listed } = coordination;
    const names = gateways.current().map(({ name }) => name);
    const listedNames = listed.map(({ name }) => name);
    return serving && !moving && names.includes(leader) && sameItems(listedNames, names);
  }

  const cluster = {
    ...place,
    release,
    workload,
    gateways,
    /** Runs `helm upgrade` with more `config`. */
    upgrade: (more) => release.upgrade(valuesWith(more)),
    /** Waits until `check` is true of each gateway's `/v1/members`. */
    async untilAll(what, check) {
      for (const gateway of gateways.current()) {
        let view;
        const passes = async () => {
          view = await gateway.view();
          return check(view) || sleep(20);
        };
        await gateway.until(what, passes, 60_000).catch((error) => {
          throw new Error(`${error.message}\nIt last said: ${JSON.stringify(view)?.slice(-2000)}`);
        });
      }
    },
    /** Waits until the gateways serve just the pods that are Ready, list just each other, and move no key. */
    settled: () => cluster.untilAll('the cluster to settle', hasSettled),
    async leader() {
      const { coordination } = await gateways.current()[0].view();
      return gateways.current().find(({ name }) => name === coordination.leader);
    },
    /** What `trial` needs to know of it. */
    about: { services: workload.recorder, targets: gateways.targets, logs: gateways.logs },
  };
  return cluster;
}
