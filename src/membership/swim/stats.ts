const NO_REJECTIONS = {
  malformed: 0,
  oversized: 0,
  version: 0,
  cluster: 0,
  secret: 0,
  replayed: 0,
  misaddressed: 0,
  labels: 0,
  full: 0,
  busy: 0,
};

/** Why a message or one of its records was refused. docs/gossip.md explains each. */
export type RejectReason = keyof typeof NO_REJECTIONS;
/** How the target answered: to the ping, through a helper, over TCP, or not at all. */
export type ProbeResult = 'direct' | 'indirect' | 'tcp' | 'failed';

/** Milliseconds, over the latest 128 samples; all 0 before the first. */
export interface Timing {
  readonly min: number;
  readonly median: number;
  readonly p95: number;
  readonly max: number;
}

/** Counts are totals since the start. Messages and bytes cover UDP and TCP, without their headers. */
export interface GossipStats {
  readonly messagesIn: number;
  readonly messagesOut: number;
  readonly bytesIn: number;
  readonly bytesOut: number;
  readonly rejected: Readonly<Record<RejectReason, number>>;
  readonly probes: Readonly<Record<ProbeResult, number>>;
  /** Full syncs that this node began. */
  readonly syncs: number;
  readonly refutations: number;
  /** Of probes that were answered directly. */
  readonly roundTrip: Timing;
  /** From the start of one probe to the next. */
  readonly protocolPeriod: Timing;
  readonly syncTime: Timing;
  /** Lifeguard's local health: 0 is well; at 8 this node waits nine times as long for an answer. */
  readonly localHealth: number;
  /** The same at nodes that agree. */
  readonly checksum: number;
  readonly incarnation: number;
  /** Other live nodes, observers included. */
  readonly peers: number;
}

const SAMPLES = 128;

class TimingSamples {
  readonly #values: number[] = [];
  #next = 0;

  add(ms: number): void {
    this.#values[this.#next] = ms;
    this.#next = (this.#next + 1) % SAMPLES;
  }

  summary(): Timing {
    const sorted = this.#values.toSorted((a, b) => a - b);
    const at = (share: number): number => sorted[Math.round(share * (sorted.length - 1))] ?? 0;
    return { min: at(0), median: at(0.5), p95: at(0.95), max: at(1) };
  }
}

/** @internal The running counts behind GossipStats, which the protocol's parts raise directly. */
export class GossipStatsRecorder {
  readonly counts = { messagesIn: 0, messagesOut: 0, bytesIn: 0, bytesOut: 0, syncs: 0, refutations: 0 };
  readonly probes: Record<ProbeResult, number> = { direct: 0, indirect: 0, tcp: 0, failed: 0 };
  readonly rejected = { ...NO_REJECTIONS };
  readonly roundTrip = new TimingSamples();
  readonly protocolPeriod = new TimingSamples();
  readonly syncTime = new TimingSamples();

  snapshot(): Omit<GossipStats, 'localHealth' | 'checksum' | 'incarnation' | 'peers'> {
    return {
      ...this.counts,
      rejected: { ...this.rejected },
      probes: { ...this.probes },
      roundTrip: this.roundTrip.summary(),
      protocolPeriod: this.protocolPeriod.summary(),
      syncTime: this.syncTime.summary(),
    };
  }
}
