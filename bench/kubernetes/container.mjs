// Works out what a kubelet would give a pod's container. It throws on whatever it does not know how to give.
import { join } from 'node:path';
import { writeVolume } from './volume.mjs';

const expand = (text, env) => text.replace(/\$\((\w+)\)/g, (whole, name) => env[name] ?? whole);

async function valueFrom({ fieldRef, secretKeyRef }, pod, release) {
  if (fieldRef) return fieldRef.fieldPath.split('.').reduce((object, field) => object[field], pod);
  const { data } = await release.read('secrets', secretKeyRef.name);
  return Buffer.from(data[secretKeyRef.key], 'base64').toString();
}

/** The container's `env`, and its `args` with their paths moved under `root`. */
export async function commandOf(pod, release, root) {
  const [container] = pod.spec.containers;
  if (container.command || container.envFrom) throw new Error('`command` and `envFrom` are not played here');
  const env = {};
  for (const each of container.env) {
    env[each.name] = each.valueFrom ? await valueFrom(each.valueFrom, pod, release) : expand(each.value ?? '', env);
  }
  const isMounted = (arg) => container.volumeMounts.some(({ mountPath }) => arg.startsWith(mountPath));
  return { env, args: container.args.map((arg) => (isMounted(arg) ? join(root, arg) : expand(arg, env))) };
}

/** Writes the pod's ConfigMaps under `root` as they are now. */
export async function syncVolumes(pod, release, root) {
  for (const { name, mountPath, subPath } of pod.spec.containers[0].volumeMounts) {
    if (subPath) throw new Error('a kubelet never updates a `subPath`');
    const { configMap, emptyDir } = pod.spec.volumes.find((volume) => volume.name === name);
    writeVolume(join(root, mountPath), emptyDir ? {} : (await release.read('configmaps', configMap.name)).data);
  }
}

/** The number of a container port that is given by number or by name. */
export const portNumber = (pod, port) =>
  typeof port === 'number' ? port : pod.spec.containers[0].ports.find(({ name }) => name === port).containerPort;
