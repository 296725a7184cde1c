import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { ROOT } from '../../test/support/releases.mjs';

const CHART = join(ROOT, 'deploy/helm/ringhop');

/** Runs `helm install` as the README does, with further `values`. Helm keeps its own files in `folder`. */
export async function installRelease({ api, namespace, folder }, values) {
  const env = {
    PATH: process.env.PATH,
    HOME: folder,
    KUBERNETES_SERVICE_HOST: '',
    KUBECONFIG: api.kubeconfig({ namespace }),
  };
  function helm(command, given) {
    const file = join(folder, 'values.json');
    writeFileSync(file, JSON.stringify(given));
    const args = [command, 'rh', CHART, '--set', 'selector=app=rooms', '--set', 'port=http', '--values', file];
    return promisify(execFile)('helm', args, { env, timeout: 120_000 });
  }
  await helm('install', values);
  return {
    upgrade: (next) => helm('upgrade', next),
    deployment: async () => (await api.call('GET', `/apis/apps/v1/namespaces/${namespace}/deployments`)).items[0],
    /** As in `read('secrets', name)`. */
    read: (resource, name = '') => api.call('GET', `/api/v1/namespaces/${namespace}/${resource}/${name}`),
  };
}
