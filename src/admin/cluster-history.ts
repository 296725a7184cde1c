import { describeClusterEvents, type EventDescription } from '../telemetry/cluster-events.ts';
import type { NodeState } from './node-state.ts';

const KEPT_CHANGES = 100;

/** One ring's counters, since the node started. */
export interface RingCounts {
  changes: number;
  handoffs: number;
  handoffMs: number;
  readonly timeouts: Record<'acquire' | 'release', number>;
  readonly hookFailures: Record<'acquire' | 'release', number>;
}

/** What has happened to a node's cluster: counts by ring, and the latest changes in words. */
class ClusterHistory {
  /** Newest first. `at` is in milliseconds since 1970. */
  readonly changes: (EventDescription & { readonly at: number })[] = [];
  readonly #rings = new Map<string, RingCounts>();

  constructor({ events }: NodeState) {
    events.on('ringChanged', ({ ring }) => this.of(ring).changes++);
    events.on('handoffTimeout', ({ ring, side }) => this.of(ring).timeouts[side]++);
    events.on('hookFailed', ({ ring, hook }) => this.of(ring).hookFailures[hook]++);
    events.on('handoff', ({ ring, duration }) => {
      this.of(ring).handoffs++;
      this.of(ring).handoffMs += duration;
    });
    describeClusterEvents(events, (change) => {
      if (change.level === 'debug') return;
      if (this.changes.unshift({ ...change, at: Date.now() }) > KEPT_CHANGES) this.changes.pop();
    });
  }

  of(ring: string): RingCounts {
    let counts = this.#rings.get(ring);
    if (counts === undefined) {
      const none = { acquire: 0, release: 0 };
      counts = { changes: 0, handoffs: 0, handoffMs: 0, timeouts: { ...none }, hookFailures: { ...none } };
      this.#rings.set(ring, counts);
    }
    return counts;
  }
}

const histories = new WeakMap<NodeState, ClusterHistory>();

/** The admin port and StatsD share one, which starts with whichever of them comes first. */
export function historyOf(state: NodeState): ClusterHistory {
  const history = histories.get(state) ?? new ClusterHistory(state);
  histories.set(state, history);
  return history;
}
