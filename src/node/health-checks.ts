import { isDeepStrictEqual } from 'node:util';
import { systemClock as clock, type Timer } from '../common/clock.ts';
import type { Config } from '../config/types.ts';
import { createProbe, type ProbeOptions } from '../http/probe.ts';
import { HealthChecker } from '../membership/health-checker.ts';
import { isWorking, type MemberRecord } from '../membership/source.ts';
import type { Log } from '../telemetry/log.ts';
import type { Role } from './from-config.ts';

/** No answer at all. A member that answers badly can still finish its requests, and one that refuses has reset them. */
export const SILENCE_CODES: ReadonlySet<string> = new Set(['ETIMEDOUT', 'EHOSTUNREACH', 'EHOSTDOWN', 'ENETUNREACH']);
/** Members that go up or down within this many ms make one change of the rings, and one handoff. */
const BATCH_TIME = 20;

/** A node's health checks: of its own service, and of the members, unless gossip, etcd or pods carry theirs. */
export class HealthChecks {
  /** Undefined until the first result. */
  serviceUp: boolean | undefined = true;
  /** Rises with each first or changed result of a member's check. */
  checked = 0;
  readonly #role: Role;
  readonly #log: Log;
  readonly #onChange: () => void;
  /** By address. Kept here, so that a reload of the settings brings no dead member back. */
  readonly #down = new Set<string>();
  /** Those whose last failed check met silence. */
  readonly #silent = new Set<string>();
  /** What the checkers were made from. A reload that changes none of it leaves them running. */
  #settings: unknown;
  #service: HealthChecker | undefined;
  #members: HealthChecker | undefined;
  #watched: string[] = [];
  #batch: Timer | undefined;

  constructor(role: Role, log: Log, onChange: () => void) {
    this.#role = role;
    this.#log = log;
    this.#onChange = onChange;
  }

  configure({ health, node, upstream, membership }: Config): void {
    const settings = health && [health, node?.service, node?.tls, node?.protocol, upstream];
    if (isDeepStrictEqual(settings, this.#settings)) return;
    const first = this.#settings === undefined && this.#watched.length === 0;
    this.#settings = settings;
    this.close();
    if (health === undefined) {
      this.serviceUp = true;
      this.#down.clear();
      return;
    }
    const checker = (options: Partial<ProbeOptions>): HealthChecker => {
      const probe = createProbe({ ...health, ...options });
      const probeAndNote = (address: string) => probe(address).catch((error) => this.#noteFailure(address, error));
      return new HealthChecker({ ...health, clock, assume: 'up', probe: probeAndNote });
    };

    if (this.#role === 'sidecar' && node?.service !== undefined) {
      if (first) this.serviceUp = undefined;
      this.#service = checker({ tls: node.tls, protocol: node.protocol }).on('change', ({ up, reason }) => {
        if (up === this.serviceUp) return;
        this.serviceUp = up;
        this.#log[up ? 'info' : 'warn']({ reason }, up ? 'the service is up' : 'the service is down');
        this.#onChange();
      });
      this.#service.watch([node.service]);
    }
    if (this.#role !== 'gateway' && (membership.gossip || membership.etcd || membership.kubernetes)) return;
    // A sidecar's port is open whatever its service does, so only asking it tells.
    const type = this.#role === 'sidecar' ? 'http' : health.type;
    this.#members = checker({ type, tls: upstream.tls, protocol: upstream.protocol }).on(
      'change',
      ({ address, up, reason }) => {
        this.checked++;
        if (up !== this.#down.has(address)) return;
        if (up) this.#down.delete(address);
        else this.#down.add(address);
        this.#log[up ? 'info' : 'warn']({ address, reason }, up ? 'a member is up' : 'a member is down');
        this.#batch ??= clock.after(BATCH_TIME, () => {
          this.#batch = undefined;
          this.#onChange();
        });
      },
    );
    this.#members.watch(this.#watched);
  }

  /** Checks these members from now on, and returns them with those that are down marked `unhealthy`. */
  applyTo(records: readonly MemberRecord[], ownName: string | undefined): readonly MemberRecord[] {
    this.#watched = records
      .filter((record) => record.name !== ownName && isWorking(record))
      .map(({ address }) => address);
    this.#members?.watch(this.#watched);
    if (this.#down.size + this.#silent.size === 0) return records;
    const watched = new Set(this.#watched);
    for (const known of [this.#down, this.#silent]) {
      for (const address of known) if (!watched.has(address)) known.delete(address);
    }
    if (this.#down.size === 0) return records;
    return records.map((record) =>
      isWorking(record) && this.#down.has(record.address) ? { ...record, status: 'unhealthy' } : record,
    );
  }

  /** It has had no result yet, or one that has yet to show in the list. */
  isUnchecked(address: string): boolean {
    return this.#members?.isUnchecked(address) === true || (this.#batch !== undefined && this.#down.has(address));
  }

  /** By this node's own checks, which others may not share. */
  isDown(address: string): boolean {
    return this.#down.has(address);
  }

  /** It is down, and nothing that it has open can be expected to end. */
  isSilent(address: string): boolean {
    return this.isDown(address) && this.#silent.has(address);
  }

  close(): void {
    this.#service?.close();
    this.#members?.close();
    this.#batch?.cancel();
    this.#batch = undefined;
    this.#service = undefined;
    this.#members = undefined;
  }

  #noteFailure(address: string, error: NodeJS.ErrnoException): never {
    if (SILENCE_CODES.has(error.code ?? '')) this.#silent.add(address);
    else this.#silent.delete(address);
    throw error;
  }
}
