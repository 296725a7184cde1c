import type { Clock } from '../common/clock.ts';
import type { Emitter } from '../common/emitter.ts';
import { ERROR_CODES, messageOf } from '../common/errors.ts';
import type { Config } from '../config/types.ts';
import { FORWARDER_EVENTS } from '../forward/events.ts';
import type { Forwarder } from '../forward/forwarder.ts';
import type { Attempt } from '../forward/transport.ts';
import { POLICY_EVENTS, type PolicyEvents } from '../policies/events.ts';
import type { HotKey } from './hot-keys.ts';
import { createKeyRedactor, type KeyRedactor } from './key-redaction.ts';
import type { Log } from './log.ts';
import { RequestHistograms } from './request-histograms.ts';
import { ensureRequestId } from './request-id.ts';
import { FailureLog, logAccess } from './request-log.ts';
import type { RequestRecord } from './request-record.ts';
import { loadTracing, type Tracing } from './tracing.ts';
import { processUsage, type TrafficSnapshot } from './traffic.ts';

interface RequestObserverDeps {
  readonly config: Config;
  readonly log: Log;
  readonly clock: Clock;
  readonly forwarder: Forwarder;
  readonly policies: Emitter<PolicyEvents>;
  /** `waiting`: requests held for a handoff. `open`: requests being served. */
  gauges(): { connections: number; waiting: number; open: number };
  /** How many recent keys there has been no room to remember. */
  forgottenKeys?(): number;
  hotKeys(): readonly HotKey[];
}

/** The two left out follow from other counts, and listening to them would cost every request three more payloads. */
const COUNTED_EVENTS = FORWARDER_EVENTS.filter((event) => event !== 'success' && event !== 'inflightChanged');

/** Turns the requests of one process into metrics, spans and log lines. */
export class RequestObserver {
  readonly #deps: RequestObserverDeps;
  readonly #requests = new RequestHistograms();
  readonly #errors = new Map(Object.keys(ERROR_CODES).map((code) => [code, 0]));
  readonly #failures: FailureLog;
  readonly #unsubscribe: (() => void)[] = [];
  readonly #forwarderEvents: () => Record<(typeof COUNTED_EVENTS)[number], number>;
  readonly #policyEvents: () => Record<string, number>;
  #config: Config;
  #redactKeys: KeyRedactor;
  #access: Log | undefined;
  /** Stays when a reload switches tracing off, to end the spans that are open. */
  #tracing: Tracing | undefined;
  #held = 0;
  #heldMs = 0;

  constructor(deps: RequestObserverDeps) {
    const { config, log, clock, forwarder, policies } = deps;
    this.#deps = deps;
    this.#config = config;
    this.#redactKeys = createKeyRedactor(config);
    this.#access = this.#accessLog();
    this.#failures = new FailureLog(log, clock);
    this.#policyEvents = this.#count(policies, POLICY_EVENTS);
    this.#forwarderEvents = this.#count(forwarder, COUNTED_EVENTS);
  }

  async start(): Promise<void> {
    if (this.#config.telemetry.openTelemetry) this.#tracing ??= await loadTracing();
  }

  configure(config: Config): void {
    this.#config = config;
    this.#redactKeys = createKeyRedactor(config);
    this.#access = this.#accessLog();
    this.#requests.retainRoutes(new Set(config.routes.map(({ name }) => name)));
    this.start().catch((error) => this.#deps.log.error(messageOf(error)));
  }

  retain(memberNames: ReadonlySet<string>): void {
    this.#requests.retainMembers(memberNames);
  }

  begin(record: RequestRecord): void {
    const { requestId, openTelemetry } = this.#config.telemetry;
    if (requestId) record.requestId = ensureRequestId(record.headers);
    if (openTelemetry) this.#tracing?.begin(record);
  }

  end(record: RequestRecord): void {
    const { error, held } = record;
    const { clock } = this.#deps;
    const ms = (record.answeredAt || clock.now()) - record.startedAt;
    this.#requests.add(record.route ?? '', record.member ?? '', record.status, record.forwarded, ms);
    if (held > 0) {
      this.#held++;
      this.#heldMs += held;
    }
    if (error !== undefined) {
      this.#errors.set(error.code, (this.#errors.get(error.code) ?? 0) + 1);
      // A closing node refuses its peers as planned, and they try again.
      const planned = record.forwarded && error.code === 'draining';
      if (error.status >= 500 && !planned) this.#failures.add(record, error);
    }
    if (this.#access === undefined && record.trace === undefined) return;
    const loggable = this.#redactKeys(record);
    const traceId = record.trace === undefined ? undefined : this.#tracing?.end(record.trace, record, loggable);
    if (this.#access !== undefined) logAccess(this.#access, record, loggable, clock.now(), traceId);
  }

  /** The tracing to give an attempt its span. Undefined while tracing is off, unless the request began before that. */
  tracingFor({ request }: Attempt): Tracing | undefined {
    if (this.#tracing === undefined) return undefined;
    return this.#config.telemetry.openTelemetry || request.traits?.trace !== undefined ? this.#tracing : undefined;
  }

  snapshot(): TrafficSnapshot {
    const { forwarder, gauges, hotKeys, forgottenKeys } = this.#deps;
    const { inflight } = forwarder;
    const events = this.#forwarderEvents();
    const ended = events.requestForwarded - inflight;
    const usage = processUsage();
    return {
      ...usage,
      requests: this.#requests.series(),
      errors: Object.fromEntries(this.#errors),
      forwarderEvents: { ...events, success: ended - events.failed, inflightChanged: events.requestForwarded + ended },
      policyEvents: this.#policyEvents(),
      totals: { ...usage.totals, held: this.#held, heldMs: this.#heldMs, forgottenKeys: forgottenKeys?.() ?? 0 },
      gauges: { ...usage.gauges, ...gauges(), inflight },
      memberInflight: forwarder.counts.byMember(),
      hotKeys: hotKeys(),
    };
  }

  async close(): Promise<void> {
    for (const unsubscribe of this.#unsubscribe.splice(0)) unsubscribe();
    this.#failures.close();
  }

  /** `log.access` is a switch of its own, so it works at any level but `silent`. */
  #accessLog(): Log | undefined {
    const { access, level } = this.#config.log;
    return access && level !== 'silent' ? this.#deps.log.child({}, { level: 'info' }) : undefined;
  }

  #count<Events, Name extends keyof Events & string>(
    emitter: Emitter<Events>,
    events: readonly Name[],
  ): () => Record<Name, number> {
    const counts = new Float64Array(events.length);
    events.forEach((event, index) => {
      const listener = (): void => void (counts[index] as number)++;
      emitter.on(event, listener);
      this.#unsubscribe.push(() => emitter.off(event, listener));
    });
    return () => Object.fromEntries(events.map((event, index) => [event, counts[index]])) as Record<Name, number>;
  }
}
