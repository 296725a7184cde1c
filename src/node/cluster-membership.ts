import { isDeepStrictEqual } from 'node:util';
import { Emitter } from '../common/emitter.ts';
import type { Config } from '../config/types.ts';
import type { CustomSource } from '../membership/custom-source.ts';
import type { MemberRecord, MembershipEvents, MembershipSource } from '../membership/source.ts';
import { StaticSource } from '../membership/static-source.ts';
import type { Gossip } from '../membership/swim/gossip.ts';
import type { HandoffViewRecord } from '../ownership/handoff/controller.ts';
import type { Log } from '../telemetry/log.ts';
import { type Role, selfOf } from './from-config.ts';
import { HealthChecks } from './health-checks.ts';
import { openSource } from './membership-source.ts';

interface ClusterMembershipEvents extends Pick<MembershipEvents, 'problem' | 'lease'> {
  /** `records`, `joined` or `serviceUp` may differ. */
  change: undefined;
  /** This node could not get the list, or enter it. */
  rejected: unknown;
}

/** The member list as this node acts on it, with health applied, and this node's own place in it. */
export class ClusterMembership extends Emitter<ClusterMembershipEvents> {
  /** Undefined until the source has given a list. */
  records: readonly MemberRecord[] | undefined;
  revision: number | undefined;
  readonly #role: Role;
  readonly #log: Log;
  readonly #healthChecks: HealthChecks;
  #config: Config;
  #source: MembershipSource | undefined;
  #listed: readonly MemberRecord[] | undefined;
  #problem: string | null = null;
  #announced: unknown;
  #entered = false;
  #leaving = false;

  constructor(config: Config, role: Role, log: Log) {
    super();
    this.#config = config;
    this.#role = role;
    this.#log = log;
    this.#healthChecks = new HealthChecks(role, log, () => this.#refresh());
  }

  get serviceUp(): boolean {
    return this.#healthChecks.serviceUp === true;
  }

  /** It has the list, and is on it unless its service is down. */
  get joined(): boolean {
    const { serviceUp } = this.#healthChecks;
    if (this.records === undefined || serviceUp === undefined) return false;
    return this.#role === 'gateway' || !this.#source?.registration || !serviceUp || this.#entered;
  }

  /** Whether peers learn by themselves that this node is going. */
  get canLeave(): boolean {
    return this.#source?.registration !== undefined || this.#config.health !== undefined;
  }

  /** Whether it can take itself off the list. */
  get registers(): boolean {
    return this.#role !== 'gateway' && this.#source?.registration !== undefined;
  }

  get gossip(): Gossip | undefined {
    return this.#config.membership.gossip ? (this.#source as Gossip | undefined) : undefined;
  }

  /** A static list is in place before this returns. */
  async start(custom?: CustomSource): Promise<void> {
    const opened = openSource(this.#config, custom);
    const source = opened instanceof Promise ? await opened : opened;
    if (this.#leaving) return;
    this.#source = source;
    this.#healthChecks.configure(this.#config);
    source.on('problem', (problem) => {
      this.#problem = problem;
      this.emit('problem', problem);
    });
    source.on('warning', (warning) => this.#log.warn(warning));
    source.on('fatal', (error) => this.emit('rejected', error));
    source.on('lease', (lease) => this.emit('lease', lease));
    source.on('change', ({ members, revision }) => {
      this.#listed = members;
      this.revision = revision;
      this.#refresh();
    });
    await source.start();
  }

  configure(config: Config): void {
    this.gossip?.setSecrets(config.secret);
    this.#config = config;
    if (this.#source === undefined) return;
    this.#healthChecks.configure(config);
    if (this.#source instanceof StaticSource) this.#source.replace(config.membership.static ?? []);
    this.#refresh();
  }

  /** Tells apart what `unhealthy` lumps together: a member that has gone silent, and this node as it drains. */
  forHandoff(records: readonly MemberRecord[]): HandoffViewRecord[] {
    const leaver = this.#leaving ? selfOf(this.#config, this.#role)?.name : undefined;
    return records.map((record) => {
      if (this.#source?.isPlain?.(record)) return { ...record, plain: true };
      if (record.status !== 'unhealthy') return record;
      if (record.name === leaver) return { ...record, status: 'leave' };
      return this.#healthChecks.isSilent(record.address) ? { ...record, status: 'faulty' } : record;
    });
  }

  /** As `unhealthy`, a member gives up every key but those of its pinned rings. */
  async leave(keepPinned: boolean): Promise<void> {
    const registration = this.#source?.registration;
    const self = selfOf(this.#config, this.#role);
    this.#leaving = true;
    if (this.#announced === undefined) this.#refresh();
    else await (keepPinned && self ? registration?.announce(self, 'unhealthy') : registration?.leave());
  }

  async close(): Promise<void> {
    this.#leaving = true;
    this.#healthChecks.close();
    await this.#source?.close();
  }

  #refresh(): void {
    if (this.#listed === undefined) return;
    const name = selfOf(this.#config, this.#role)?.name;
    const records = this.#healthChecks.applyTo(this.#listed, name);
    // Where it cannot write the list, a node takes the view of itself that its peers' checks will give them.
    const out = !this.#source?.registration && this.canLeave && (this.#leaving || !this.serviceUp);
    this.records = out
      ? records.map((record) => (record.name === name ? { ...record, status: 'unhealthy' } : record))
      : records;
    this.emit('change', undefined);
    this.#announce();
  }

  #announce(): void {
    const registration = this.#source?.registration;
    const self = selfOf(this.#config, this.#role);
    if (!registration || !self || this.#leaving || (!this.serviceUp && this.#announced === undefined)) return;
    const status = this.serviceUp ? 'alive' : 'unhealthy';
    if (isDeepStrictEqual(this.#announced, [self, status])) return;
    this.#announced = [self, status];
    registration.announce(self, status).then(
      () => {
        this.#entered = true;
        // This ends the report of an entry that was rejected before.
        this.emit('problem', this.#problem);
        this.emit('change', undefined);
      },
      (error) => this.#leaving || this.emit('rejected', error),
    );
  }
}
