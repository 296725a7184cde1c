// Reduces a Pod or a StatefulSet to what bears on the member list, so that any other change of it costs nothing more.
import { formatEndpoint } from '../../common/address.ts';
import { messageOf, quote } from '../../common/errors.ts';
import { hasEnded, type KubernetesObject, type PodObject, type TextMap } from '../../kubernetes/resources.ts';
import type { Member } from '../../ring/member.ts';
import type { MemberRecord } from '../source.ts';
import { checkMember, DEFAULT_WEIGHT, isWeight, MEMBER_LIMITS } from '../validate.ts';

/** What decides a member's keys, beside its name. */
export type PodTraits = Pick<Member, 'weight' | 'labels'>;

/** One pod. */
export interface PodSummary {
  readonly uid: string;
  /** An RFC 3339 time, which sorts as text. */
  readonly createdAt: string;
  /** The name of the one that owns it. */
  readonly statefulSet: string | undefined;
  readonly hasBeenReady: boolean;
  readonly traits: PodTraits;
  /** Undefined before it has been Ready, after it has ended, and if it has no address. */
  readonly record: MemberRecord | undefined;
  /** What its operator should mend. */
  readonly mistake: string | undefined;
}

/** As the API server sends it. */
export interface StatefulSetObject extends KubernetesObject {
  readonly spec?: {
    readonly replicas?: number;
    readonly ordinals?: { readonly start?: number };
    readonly template?: { readonly metadata?: { readonly labels?: TextMap; readonly annotations?: TextMap } };
  };
}

/** The pods that a StatefulSet is to have are numbered from `first` to before `end`. */
export interface StatefulSetSummary {
  readonly first: number;
  readonly end: number;
  readonly isBeingDeleted: boolean;
  /** Of its template. */
  readonly traits: PodTraits;
}

const WEIGHT = 'ringhop/weight';
/** The API's times are in whole seconds, and the kubelet writes a new pod's at slightly different moments. */
const TIME_SLACK = 1000;

/** `previous` is of the last pod with that name, which may be another. */
export function summarizePod(pod: PodObject, port: string | number, previous: PodSummary | undefined): PodSummary {
  const { name, uid, creationTimestamp = '', deletionTimestamp, ownerReferences, labels = {} } = pod.metadata;
  const { conditions, startTime, podIP } = pod.status ?? {};
  const ready = conditions?.find(({ type }) => type === 'Ready');
  const isReady = ready?.status === 'True';
  // A pod starts out unready, so one whose readiness has changed since was Ready in between.
  const hasChanged = Date.parse(ready?.lastTransitionTime ?? '') > Date.parse(startTime ?? '') + TIME_SLACK;
  const hasBeenReady = isReady || hasChanged || (previous?.uid === uid && previous.hasBeenReady);
  const weight = weightOf(pod.metadata.annotations);
  const traits = { weight: weight ?? DEFAULT_WEIGHT, labels };
  let mistake = weight === undefined ? weightMistake(pod.metadata.annotations) : undefined;
  let record: MemberRecord | undefined;
  try {
    const number = portOf(pod, port);
    const address = podIP && formatEndpoint(podIP, number);
    const status = deletionTimestamp !== undefined ? 'leave' : isReady ? 'alive' : 'unhealthy';
    if (address && hasBeenReady && !hasEnded(pod)) record = { ...checkMember({ name, address, ...traits }), status };
  } catch (error) {
    mistake = `is no member: ${messageOf(error)}`;
  }
  const statefulSet = ownerReferences?.find(({ kind }) => kind === 'StatefulSet')?.name;
  return { uid, createdAt: creationTimestamp, statefulSet, hasBeenReady, traits: record ?? traits, record, mistake };
}

/** Its status changes with every pod, and is left out. */
export function summarizeStatefulSet(set: StatefulSetObject): StatefulSetSummary {
  const { replicas = 1, ordinals, template } = set.spec ?? {};
  const { labels = {}, annotations } = template?.metadata ?? {};
  const first = ordinals?.start ?? 0;
  return {
    first,
    end: first + replicas,
    isBeingDeleted: set.metadata.deletionTimestamp !== undefined,
    traits: { weight: weightOf(annotations) ?? DEFAULT_WEIGHT, labels },
  };
}

/** Undefined for one that no member can have. */
function weightOf(annotations: TextMap | undefined): number | undefined {
  const weight = Number(annotations?.[WEIGHT] ?? DEFAULT_WEIGHT);
  return isWeight(weight) ? weight : undefined;
}

function weightMistake(annotations: TextMap | undefined): string {
  const wanted = `a number above 0 and at most ${MEMBER_LIMITS.weight}`;
  return `has weight ${DEFAULT_WEIGHT}: its annotation ${WEIGHT} must be ${wanted}, not ${quote(`${annotations?.[WEIGHT]}`)}`;
}

function portOf({ spec }: PodObject, port: string | number): number {
  if (typeof port === 'number') return port;
  // A sidecar container is an init container that goes on running.
  const containers = [...(spec?.containers ?? []), ...(spec?.initContainers ?? [])];
  const named = containers
    .flatMap(({ ports = [] }) => ports)
    .filter(({ name, protocol = 'TCP' }) => name && protocol === 'TCP');
  const found = named.find(({ name }) => name === port);
  if (found) return found.containerPort;
  const others = named.length === 0 ? 'give the number' : `it has ${named.map(({ name }) => name).join(', ')}`;
  throw new Error(`it has no port named ${quote(port)}: ${others}`);
}
