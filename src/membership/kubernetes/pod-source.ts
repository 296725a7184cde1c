import { type Clock, systemClock } from '../../common/clock.ts';
import { quote, SetupError } from '../../common/errors.ts';
import { KubernetesClient } from '../../kubernetes/client.ts';
import type { KubernetesCredentials } from '../../kubernetes/credentials.ts';
import { LabelSelector } from '../../kubernetes/label-selector.ts';
import { ListWatcher } from '../../kubernetes/list-watcher.ts';
import { PODS, type PodObject, STATEFUL_SETS } from '../../kubernetes/resources.ts';
import type { podSourceSettings } from '../../kubernetes/settings.ts';
import type { Parsed } from '../../settings/setting.ts';
import { ListSource } from '../list-source.ts';
import { MEMBER_LIMITS } from '../validate.ts';
import { PodList } from './pod-list.ts';
import {
  type PodSummary,
  type StatefulSetObject,
  type StatefulSetSummary,
  summarizePod,
  summarizeStatefulSet,
} from './pods.ts';

interface PodSourceOptions extends Parsed<typeof podSourceSettings> {
  readonly credentials: KubernetesCredentials;
  /** A ring is pinned, so a StatefulSet's pods stay listed while they are recreated. */
  readonly pinned?: boolean;
  /** This node's own name, if it is a member. */
  readonly self?: string | undefined;
  readonly clock?: Clock;
}

/** A page of a large namespace may take the server some seconds. */
const TIMEOUT = 15_000;
/** Those that are starting or have ended count too. */
const MAX_PODS = 2 * MEMBER_LIMITS.members;
/** The mistakes of pods that are remembered, so that each is told once. */
const MAX_WARNINGS = 64;

/** The members are the pods that a selector names. */
export class PodSource extends ListSource {
  readonly #options: PodSourceOptions;
  readonly #client: KubernetesClient;
  readonly #pods: ListWatcher<PodObject, PodSummary>;
  readonly #statefulSets: ListWatcher<StatefulSetObject, StatefulSetSummary> | undefined;
  readonly #list: PodList;
  readonly #warned = new Set<string>();
  #hasListed = false;
  #listProblem: string | null = null;

  constructor(options: PodSourceOptions) {
    super();
    const { credentials, namespace, selector, pinned, clock = systemClock } = options;
    this.#list = new PodList(new LabelSelector(selector), options.self === undefined);
    this.#options = options;
    this.#client = new KubernetesClient(credentials, namespace, TIMEOUT);
    const common = {
      ...{ client: this.#client, clock, signal: this.signal, maxItems: MAX_PODS },
      onProblem: () => this.#reportProblems(),
      onFatal: (error: SetupError) => this.emit('fatal', atSource(error)),
    };
    this.#pods = new ListWatcher({
      ...{ ...common, resource: PODS, selector: { labelSelector: selector } },
      read: (pod, previous) => this.#read(pod, previous),
      onChange: (changed) => this.#update(changed),
    });
    // Only they tell a pod that is recreated from one that is scaled away. Their own labels need not be their pods'.
    this.#statefulSets = pinned
      ? new ListWatcher({
          ...{ ...common, resource: STATEFUL_SETS, selector: {} },
          read: summarizeStatefulSet,
          onChange: () => this.#update(),
        })
      : undefined;
  }

  async start(): Promise<void> {
    await Promise.all([this.#pods.start(), this.#statefulSets?.start()]).catch((error) => {
      throw atSource(error);
    });
  }

  override async close(): Promise<void> {
    await super.close();
    await this.#client.close();
  }

  #read(pod: PodObject, previous: PodSummary | undefined): PodSummary {
    const summary = summarizePod(pod, this.#options.port, previous);
    const { mistake } = summary;
    // The pods of one Deployment all have the same.
    if (mistake !== undefined && !this.#warned.has(mistake)) {
      if (this.#warned.size === MAX_WARNINGS) this.#warned.clear();
      this.#warned.add(mistake);
      this.emit('warning', `the pod ${quote(pod.metadata.name)} ${mistake}`);
    }
    return summary;
  }

  /** `changed` names the only pods that may differ. */
  #update(changed?: readonly string[]): void {
    const [pods, statefulSets, list] = [this.#pods.items, this.#statefulSets?.items, this.#list];
    if (pods === undefined || (this.#statefulSets && statefulSets === undefined)) return;
    const differs = changed ? list.update(pods, changed) : list.updateAll(pods, statefulSets);
    if (!this.#hasListed) this.#checkOwnPod(pods);
    const fits = list.members.size <= MEMBER_LIMITS.members;
    if (fits && (differs || !this.#hasListed)) this.publish([...list.members.values()]);
    this.#hasListed = true;
    this.#listProblem = fits
      ? this.#whyNoMember(pods)
      : `a list may have at most ${MEMBER_LIMITS.members} members: narrow the selector`;
    this.#reportProblems();
  }

  get #selection(): string {
    return `the labels ${quote(this.#options.selector)} in the namespace ${quote(this.#client.namespace)}`;
  }

  /** Null if there are members, or pods that have only to become Ready. */
  #whyNoMember(pods: ReadonlyMap<string, PodSummary>): string | null {
    if (this.#list.members.size > 0) return null;
    if (pods.size === 0) return `no pod has ${this.#selection}`;
    for (const [name, { mistake }] of pods) if (mistake !== undefined) return `the pod ${quote(name)} ${mistake}`;
    return null;
  }

  #checkOwnPod(pods: ReadonlyMap<string, PodSummary>): void {
    const { self } = this.#options;
    if (self === undefined || pods.has(self)) return;
    const fix = "set node.name to its pod's name, and check the selector";
    this.emit('warning', `no pod named ${quote(self)} has ${this.#selection}, so this node owns no keys: ${fix}`);
  }

  #reportProblems(): void {
    this.report(this.#pods.problem ?? this.#statefulSets?.problem ?? this.#listProblem);
  }
}

function atSource({ message }: Error): SetupError {
  return new SetupError(`membership.kubernetes: ${message}`);
}
