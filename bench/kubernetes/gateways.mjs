// Plays the Deployment's controller, the kubelet and kube-proxy for the gateways of a release.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { podsIn } from '../../test/support/pods.mjs';
import { ROOT } from '../../test/support/releases.mjs';
import { joinLogs, start } from '../lib/processes.mjs';
import { fetchText } from '../lib/ringhop.mjs';
import { commandOf, portNumber, syncVolumes } from './container.mjs';
import { runProbes } from './probes.mjs';

const MAIN = join(ROOT, 'dist/cli/main.js');

/**
 * `timing.endpointLag` is how long a Terminating pod still gets requests, and `timing.period` is as for `runProbes`.
 * `launch` has `nodeOptions` and `env` for each process.
 */
export function gatewaysOf({ api, namespace, folder, release, nextIp, timing, launch = {} }) {
  const pods = podsIn(api, namespace);
  const everStarted = [];
  let serial = 0;
  const current = () => everStarted.filter((gateway) => gateway.running() && !gateway.terminating);

  async function createPod() {
    const { metadata, spec } = await release.deployment();
    const { metadata: template, spec: podSpec } = spec.template;
    return pods.create(`${metadata.name}-${serial++}`, { ...template, ip: nextIp(), ready: false, spec: podSpec });
  }

  const gateways = {
    current,
    /** Those that the Service would use. */
    targets: () => everStarted.filter((gateway) => gateway.running() && gateway.isReady && !gateway.withdrawn),
    logs: () => joinLogs(everStarted),
    /** Resolves once it is Ready. It reaches the API server at `server`, if that is given. */
    async start({ server } = {}) {
      const pod = await createPod();
      const { name } = pod.metadata;
      const root = join(folder, name);
      const sync = () => syncVolumes(pod, release, root);
      const [{ args, env }, token, services] = await Promise.all([
        commandOf(pod, release, root),
        api.tokenOf(namespace, pod.spec.serviceAccountName),
        release.read('services'),
        sync(),
      ]);
      const credentials = { KUBERNETES_SERVICE_HOST: '', KUBECONFIG: api.kubeconfig({ token, namespace, server }) };
      const command = [...(launch.nodeOptions ?? []), MAIN, ...args];
      const gateway = start(name, process.execPath, command, { env: { ...launch.env, ...env, ...credentials } });
      const addressOf = (port) => `${pod.status.podIP}:${portNumber(pod, port)}`;
      const adminUrl = `http://${addressOf(pod.spec.containers[0].readinessProbe.httpGet.port)}`;
      const adminHeaders = { authorization: `Bearer ${env.RINGHOP_ADMIN_TOKEN}` };
      Object.assign(gateway, {
        pod,
        token,
        address: addressOf(services.items.find(({ spec }) => spec.clusterIP !== 'None').spec.ports[0].targetPort),
        adminUrl,
        adminHeaders,
        syncVolumes: sync,
        /** The answer to `/v1/members`. */
        view: async () =>
          JSON.parse((await fetchText(`${adminUrl}/v1/members`, { headers: adminHeaders, timeout: 30_000 })).body),
      });
      everStarted.push(gateway);
      runProbes(gateway, timing);
      await gateway.until('its readiness probe', () => gateway.isReady, 60_000);
      await pods.setReady(name, true);
      return gateway;
    },
    /** As when its pod is deleted. Fails unless it ends cleanly within its grace period. */
    async stop(gateway) {
      await pods.terminate(gateway.name);
      gateway.terminating = true;
      const exited = gateway.stop(gateway.pod.spec.terminationGracePeriodSeconds * 1000);
      await sleep(timing.endpointLag);
      gateway.withdrawn = true;
      const code = await exited;
      if (code !== 0)
        throw new Error(`${gateway.name} ended with ${code} after SIGTERM:\n${gateway.log().slice(-2000)}`);
      await pods.remove(gateway.name);
    },
  };
  return gateways;
}
