// Loaded only by a gateway that has `coordination`.
import { createHash } from 'node:crypto';
import { systemClock as clock } from '../common/clock.ts';
import { quote } from '../common/errors.ts';
import { isMap } from '../common/json-fields.ts';
import { Keyring } from '../common/keyring.ts';
import { whenChanged } from '../common/when-changed.ts';
import type { CoordinationConfig } from '../config/blocks/coordination.ts';
import type { Config } from '../config/types.ts';
import { Coordinator, type CoordinatorDeps } from '../coordination/coordinator.ts';
import type { GatewaySettings } from '../coordination/gateway-settings.ts';
import { ringSettingsOf } from '../membership/build-rings.ts';
import type { MemberRecord } from '../membership/source.ts';
import { compareText } from '../ring/placement.ts';
import type { ClusterMembership } from './cluster-membership.ts';
import { gatewayAddressOf } from './gateway-address.ts';
import { GatewayLists } from './gateway-list.ts';
import { kubernetesCredentials } from './kubernetes-credentials.ts';

interface GatewayCoordinationDeps
  extends Pick<CoordinatorDeps, 'network' | 'controllers' | 'events' | 'listener' | 'callHook' | 'answers'> {
  readonly membership: ClusterMembership;
  /** The address that the gateway listens on, as bound. */
  readonly bound: string;
  /** The gateway's own, as of the last reload. */
  config(): Config;
}

type OpenedStore = Pick<CoordinatorDeps, 'store' | 'kind' | 'isShared'> &
  Pick<CoordinatorDeps['self'], 'ttl' | 'maxOutage'>;

/** A file's lock is its only fence, so no stall of the process may end this lease. */
const FILE_TTL = 24 * 3600 * 1000;

/** Makes a gateway's coordinator from its config. It has yet to be started. */
export async function openCoordinator(
  coordination: CoordinationConfig,
  deps: GatewayCoordinationDeps,
): Promise<Coordinator> {
  const { membership, config, bound } = deps;
  const { ttl, maxOutage, ...opened } = await openStore(coordination);
  const settings = whenChanged(settingsOf);
  const lists = new GatewayLists(membership);
  const { name, address } = gatewayAddressOf(config(), bound);
  let pod = coordination.kubernetes?.pod;
  // The others would take this gateway for gone whenever it was cut off from them.
  if (await opened.store.isGone?.({ address, pod })) {
    const fault = `there is no running pod ${quote(`${pod}`)} at ${address} in the store's namespace`;
    deps.listener.onWarning(`coordination.kubernetes.pod is ignored: ${fault}`);
    pod = undefined;
  }
  const coordinator: Coordinator = new Coordinator({
    ...deps,
    ...opened,
    clock,
    self: { name, address, pod, ttl: Math.ceil(ttl), maxOutage: Math.ceil(maxOutage) },
    settings: () => settings(config(), membership.listed),
    list: () => lists.listFor(config(), coordinator.assignment),
  });
  return coordinator;
}

async function openStore({ etcd, kubernetes, file = '' }: CoordinationConfig): Promise<OpenedStore> {
  if (kubernetes !== undefined) {
    const { KubernetesStore } = await import('../coordination/stores/kubernetes-store.ts');
    const credentials = await kubernetesCredentials('coordination.kubernetes');
    const { ttl, maxOutage } = kubernetes;
    return {
      store: new KubernetesStore({ ...kubernetes, credentials }),
      kind: 'kubernetes',
      isShared: true,
      ttl,
      maxOutage,
    };
  }
  if (etcd === undefined) {
    const { FileStore } = await import('../coordination/stores/file-store.ts');
    return { store: new FileStore(file), kind: 'file', isShared: false, ttl: FILE_TTL, maxOutage: 0 };
  }
  const { EtcdStore } = await import('../coordination/stores/etcd-store.ts');
  return { store: new EtcdStore(etcd), kind: 'etcd', isShared: true, ttl: etcd.ttl, maxOutage: etcd.maxOutage };
}

function settingsOf(config: Config, listed: readonly MemberRecord[] | undefined): GatewaySettings {
  const { coordination, rings, routes, handoff, membership, secret } = config;
  const keyed = routes.map(({ path, host, methods, key, ring, onMissingKey, session }) => [
    path,
    host,
    methods,
    key,
    ring,
    onMissingKey,
    ...(session === undefined ? [] : [session]),
  ]);
  // Other sources are the same for all, and differ only for as long as news takes to travel.
  const members = membership.static || membership.file ? listed : (membership.kubernetes ?? Object.keys(membership));
  return {
    cluster: coordination?.cluster,
    rings: ringSettingsOf(rings),
    linger: new Map(Object.entries(rings).flatMap(([name, { linger }]) => (linger ? [[name, linger]] : []))),
    hasHooks: Object.keys(handoff.hooks).length > 0,
    handoffTimeout: handoff.timeout,
    checksums: { routes: checksumOf(keyed), hooks: checksumOf(handoff.hooks), members: checksumOf(members ?? []) },
    keyring: new Keyring(secret, 'coordination'),
  };
}

/** The order in which a map's keys were written makes no difference. */
function checksumOf(value: unknown): string {
  const text = JSON.stringify(value, (_key, each) =>
    isMap(each) ? Object.fromEntries(Object.entries(each).sort(([a], [b]) => compareText(a, b))) : each,
  );
  return createHash('sha256').update(text).digest('hex').slice(0, 16);
}
