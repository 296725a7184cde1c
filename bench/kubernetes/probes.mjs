import { setTimeout as sleep } from 'node:timers/promises';
import { fetchText } from '../lib/ringhop.mjs';
import { portNumber } from './container.mjs';

/**
 * Runs the probes of a gateway's pod until its process ends. They keep `gateway.isReady` up to date, and kill a gateway
 * that fails its liveness probe. With `period` the readiness probe runs that often.
 */
export async function runProbes(gateway, { period }) {
  const { pod } = gateway;
  const { readinessProbe, livenessProbe } = pod.spec.containers[0];

  /** Calls `onResult(passing)` whenever a threshold is reached. */
  async function follow(probe, onResult, wait = probe.periodSeconds * 1000) {
    const { httpGet, timeoutSeconds, successThreshold, failureThreshold } = probe;
    const url = `http://${pod.status.podIP}:${portNumber(pod, httpGet.port)}${httpGet.path}`;
    for (let [passes, failures] = [0, 0]; gateway.running(); await sleep(wait, undefined, { ref: false })) {
      const { status } = await fetchText(url, { timeout: timeoutSeconds * 1000 }).catch(() => ({}));
      [passes, failures] = status >= 200 && status < 400 ? [passes + 1, 0] : [0, failures + 1];
      if (passes >= successThreshold || failures >= failureThreshold) onResult(passes > 0);
    }
  }

  function killUnless(passing) {
    if (!passing && !gateway.terminating) gateway.kill();
  }

  await Promise.all([
    follow(readinessProbe, (isReady) => Object.assign(gateway, { isReady }), period),
    follow(livenessProbe, killUnless),
  ]);
}
