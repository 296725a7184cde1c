import type { LabelSelector } from '../../kubernetes/label-selector.ts';
import { MEMBER_LIMITS } from '../validate.ts';
import type { PodSummary, PodTraits, StatefulSetSummary } from './pods.ts';

/** A namespace's StatefulSets. */
export type StatefulSetsByName = ReadonlyMap<string, StatefulSetSummary>;

const ORDINAL = /-(\d+)$/;

/** The pods of StatefulSets that a pinned ring waits for while they are recreated. */
export class KeptPods {
  readonly #selector: LabelSelector;
  /** By name. */
  readonly #kept = new Map<string, { readonly statefulSet: string; readonly traits: PodTraits }>();
  #statefulSets: StatefulSetsByName = new Map();

  constructor(selector: LabelSelector) {
    this.#selector = selector;
  }

  get names(): Iterable<string> {
    return this.#kept.keys();
  }

  /** Undefined for a pod that is not kept. */
  traitsOf(name: string): PodTraits | undefined {
    return this.#kept.get(name)?.traits;
  }

  setStatefulSets(statefulSets: StatefulSetsByName): void {
    this.#statefulSets = new Map([...statefulSets].filter(([, { isBeingDeleted }]) => !isBeingDeleted));
    for (const [name, { statefulSet }] of this.#kept) if (!this.#isWanted(name, statefulSet)) this.#kept.delete(name);
    if (this.#kept.size === 0) this.#keepEveryOrdinal();
  }

  /** A pod is kept from when it is first Ready. */
  notePod(name: string, { statefulSet, hasBeenReady, traits }: PodSummary): void {
    if (statefulSet === undefined || !this.#isWanted(name, statefulSet)) return;
    if (hasBeenReady || this.#kept.has(name)) this.#kept.set(name, { statefulSet, traits });
  }

  /** A StatefulSet stops such pods one by one. Meanwhile none of them may be given the keys of another. */
  isScaledAway(name: string, { statefulSet }: PodSummary): boolean {
    return statefulSet !== undefined && this.#statefulSets.has(statefulSet) && !this.#isWanted(name, statefulSet);
  }

  #isWanted(name: string, statefulSet: string): boolean {
    const { first = 0, end = 0 } = this.#statefulSets.get(statefulSet) ?? {};
    const ordinal = Number(ORDINAL.exec(name)?.[1]);
    return ordinal >= first && ordinal < end;
  }

  /** With nothing remembered, a pod that is missing may have data. Its keys wait for it, and go to no other meanwhile. */
  #keepEveryOrdinal(): void {
    for (const [statefulSet, { first, end, traits }] of this.#statefulSets) {
      for (let ordinal = first; ordinal < Math.min(end, first + MEMBER_LIMITS.members); ordinal++) {
        const name = `${statefulSet}-${ordinal}`;
        // What the controller adds to the template's.
        const own = { 'statefulset.kubernetes.io/pod-name': name, 'apps.kubernetes.io/pod-index': `${ordinal}` };
        const labels = { ...traits.labels, ...own };
        if (this.#kept.size > MEMBER_LIMITS.members) return;
        if (this.#selector.matches(labels)) this.#kept.set(name, { statefulSet, traits: { ...traits, labels } });
      }
    }
  }
}
