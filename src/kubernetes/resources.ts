/** A kind of object, as the API's paths and a Role's rules name it. */
export interface KubernetesResource {
  /** Empty for the core group. */
  readonly group: string;
  readonly plural: string;
}

/** What `membership.kubernetes` watches. */
export const PODS: KubernetesResource = { group: '', plural: 'pods' };
/** Watched only for a pinned ring. */
export const STATEFUL_SETS: KubernetesResource = { group: 'apps', plural: 'statefulsets' };
/** One holds the assignment. */
export const CONFIG_MAPS: KubernetesResource = { group: '', plural: 'configmaps' };
/** One for each gateway. */
export const LEASES: KubernetesResource = { group: 'coordination.k8s.io', plural: 'leases' };

/** Selects one object in a list or a watch. */
export function byName(name: string): { readonly fieldSelector: string } {
  return { fieldSelector: `metadata.name=${name}` };
}

/** Labels, annotations, or a ConfigMap's data. */
export type TextMap = Readonly<Record<string, string>>;

/** The fields that ringhop reads of those which every object has. The API server has checked their types. */
export interface KubernetesObject {
  readonly metadata: {
    readonly name: string;
    readonly uid: string;
    readonly resourceVersion: string;
    readonly creationTimestamp?: string;
    readonly deletionTimestamp?: string;
    readonly labels?: TextMap;
    readonly annotations?: TextMap;
    readonly ownerReferences?: readonly { readonly kind: string; readonly name: string }[];
  };
}

/** One page of a list. */
export interface KubernetesList<Resource> {
  readonly metadata: { readonly resourceVersion: string; readonly continue?: string };
  readonly items: readonly Resource[] | null;
}

/** The containers of a pod, or of a StatefulSet's template. */
export interface PodSpec {
  readonly containers?: readonly PodContainer[];
  readonly initContainers?: readonly PodContainer[];
}

interface PodContainer {
  readonly ports?: readonly { readonly name?: string; readonly containerPort: number; readonly protocol?: string }[];
}

/** As the API server sends it. */
export interface PodObject extends KubernetesObject {
  readonly spec?: PodSpec;
  readonly status?: {
    readonly phase?: string;
    readonly podIP?: string;
    readonly podIPs?: readonly { readonly ip: string }[];
    readonly startTime?: string;
    readonly conditions?: readonly {
      readonly type: string;
      readonly status: string;
      readonly lastTransitionTime?: string | null;
    }[];
  };
}

/** Its containers have stopped for good, and its address may be another pod's by now. */
export function hasEnded({ status }: PodObject): boolean {
  return status?.phase === 'Succeeded' || status?.phase === 'Failed';
}
