import { randomUUID } from 'node:crypto';
import { messageOf, SetupError } from '../../common/errors.ts';
import { hasStatus } from '../../kubernetes/failures.ts';
import {
  byName,
  CONFIG_MAPS,
  type KubernetesList,
  type KubernetesObject,
  type TextMap,
} from '../../kubernetes/resources.ts';
import type { StoreSnapshot } from '../store.ts';
import type { KubernetesStoreCalls } from './kubernetes-lease.ts';

/** As the API server sends it. */
export interface ConfigMapObject extends KubernetesObject {
  readonly data?: TextMap;
}

/** What a reader keeps of the ConfigMap. */
export interface ConfigMapSummary extends Pick<StoreSnapshot, 'assignment'> {
  readonly resourceVersion: string;
}

/** Random, and written with each assignment. The resourceVersion is no token, as it also changes when Helm sets a label. */
const WRITE_ID = 'write-id';
const MOST_TRIES = 4;

/** One without an `assignment` is an empty store. */
export function summarizeConfigMap({
  metadata: { uid, resourceVersion },
  data = {},
}: ConfigMapObject): ConfigMapSummary {
  const { assignment: text, [WRITE_ID]: writeId } = data;
  return { assignment: text === undefined ? undefined : { text, token: `${uid} ${writeId}` }, resourceVersion };
}

/** `Store.write`. `watched` is the ConfigMap as it was last seen, which mostly spares reading it. */
export async function writeAssignment(
  calls: KubernetesStoreCalls,
  text: string,
  over: string | undefined,
  watched: ConfigMapSummary | undefined,
): Promise<boolean> {
  let known = watched?.assignment?.token === over ? watched : undefined;
  for (let tries = 0; tries < MOST_TRIES; tries++, known = undefined) {
    known ??= (await read(calls)) ?? (over === undefined ? await create(calls) : undefined);
    if (known === undefined || known.assignment?.token !== over) return false;
    try {
      const data = { assignment: text, [WRITE_ID]: randomUUID() };
      await change(calls, 'patch', { metadata: { resourceVersion: known.resourceVersion }, data });
      return true;
    } catch (error) {
      if (hasStatus(error, 413, 422)) throw new SetupError(messageOf(error));
      if (!hasStatus(error, 404, 409)) throw error;
    }
  }
  return false;
}

async function read({ call, name, signal }: KubernetesStoreCalls): Promise<ConfigMapSummary | undefined> {
  const query = byName(name);
  const { items } = await call<KubernetesList<ConfigMapObject>>('list', { resource: CONFIG_MAPS, query, signal });
  return items?.map(summarizeConfigMap)[0];
}

/** Unlike a POST, an apply works under a Role that is limited to this name. It leaves the data of one that is there. */
async function create(calls: KubernetesStoreCalls): Promise<ConfigMapSummary> {
  const body = { apiVersion: 'v1', kind: 'ConfigMap', metadata: { name: calls.name } };
  return summarizeConfigMap(await change(calls, 'apply', body));
}

function change({ call, name, signal }: KubernetesStoreCalls, verb: 'apply' | 'patch', body: object) {
  return call<ConfigMapObject>(verb, { resource: CONFIG_MAPS, name, query: { fieldManager: 'ringhop' }, body, signal });
}
