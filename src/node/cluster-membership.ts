import { isDeepStrictEqual } from 'node:util';
import { Emitter } from '../common/emitter.ts';
import type { Config } from '../config/types.ts';
import type { CustomSource } from '../membership/custom-source.ts';
import type { MemberRecord, MembershipEvents, MembershipSource } from '../membership/source.ts';
import { StaticSource } from '../membership/static-source.ts';
import type { Gossip } from '../membership/swim/gossip.ts';
import type { NodeNetwork } from '../outage/network.ts';
import type { OutageStatus } from '../outage/promise-collector.ts';
import type { HandoffViewRecord } from '../ownership/handoff/controller.ts';
import type { Log } from '../telemetry/log.ts';
import { type Role, selfOf } from './from-config.ts';
import { HealthChecks } from './health-checks.ts';
import { openSource } from './membership-source.ts';

interface ClusterMembershipEvents extends Pick<MembershipEvents, 'problem' | 'lease' | 'outage'> {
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
  /** The source has listed a member at some time. */
  hasHadMembers = false;
  readonly #role: Role;
  readonly #log: Log;
  readonly #network: NodeNetwork;
  readonly #healthChecks: HealthChecks;
  #config: Config;
  #source: MembershipSource | Gossip | undefined;
  #listed: readonly MemberRecord[] | undefined;
  /** The source's own last problem. */
  #problem: string | null = null;
  /** The entry and status that this node last wrote to the list. */
  #announced: unknown;
  /** The list has accepted this node's entry. */
  #registered = false;
  #leaving = false;

  constructor(config: Config, role: Role, log: Log, network: NodeNetwork) {
    super();
    this.#network = network;
    this.#config = config;
    this.#role = role;
    this.#log = log;
    this.#healthChecks = new HealthChecks(role, log, () => this.#refresh());
  }

  /** The source's list, before health checks are applied. */
  get listed(): readonly MemberRecord[] | undefined {
    return this.#listed;
  }

  /** Rises whenever `isUnchecked` may have turned false. */
  get checked(): number {
    return this.#healthChecks.checked;
  }

  /** That address is to be checked, and there is no result yet. */
  isUnchecked(address: string): boolean {
    return this.#healthChecks.isUnchecked(address);
  }

  get serviceUp(): boolean {
    return this.#healthChecks.serviceUp === true;
  }

  /** It has the list, and is on it unless its service is down. */
  get joined(): boolean {
    const { serviceUp } = this.#healthChecks;
    if (this.records === undefined || serviceUp === undefined) return false;
    return this.#role === 'gateway' || !this.#source?.registration || !serviceUp || this.#registered;
  }

  /** Whether peers learn by themselves that this node is going. */
  get canLeave(): boolean {
    const { health, membership } = this.#config;
    return this.#source?.registration !== undefined || (health !== undefined && membership.kubernetes === undefined);
  }

  /** Whether it can take itself off the list. */
  get registers(): boolean {
    return this.#role !== 'gateway' && this.#source?.registration !== undefined;
  }

  get outage(): OutageStatus | undefined {
    const source: MembershipSource | undefined = this.#source;
    return source?.outage;
  }

  get gossip(): Gossip | undefined {
    // Not `instanceof`, which would load gossip on every node.
    return this.#source && 'setSecrets' in this.#source ? this.#source : undefined;
  }

  /** A static list is in place before this returns. */
  async start(custom?: CustomSource): Promise<void> {
    const opened = openSource(this.#config, this.#role === 'gateway' ? undefined : this.#network, custom);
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
    source.on('outage', (status) => this.emit('outage', status));
    source.on('change', ({ members, revision }) => {
      this.#listed = members;
      this.revision = revision;
      this.hasHadMembers ||= members.length > 0;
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

  /** Splits `unhealthy` for the handoff: a silent member becomes `faulty`, and this node as it drains `leave`. */
  forHandoff(records: readonly MemberRecord[]): (MemberRecord & HandoffViewRecord)[] {
    const leavingName = this.#leaving ? selfOf(this.#config, this.#role)?.name : undefined;
    const source: MembershipSource | undefined = this.#source;
    return records.map((record) => {
      if (source?.isPlain?.(record)) return { ...record, plain: true };
      if (record.status !== 'unhealthy') return record;
      if (record.name === leavingName) return { ...record, status: 'leave' };
      if (this.#healthChecks.isSilent(record.address)) return { ...record, status: 'faulty' };
      return this.#healthChecks.isDown(record.address) ? { ...record, mayOwnKeys: true } : record;
    });
  }

  /** With `keepPinned` it stays listed as `unhealthy`, and so gives up every key but those of its pinned rings. */
  async leave(keepPinned: boolean): Promise<void> {
    const registration = this.#source?.registration;
    const self = selfOf(this.#config, this.#role);
    this.#leaving = true;
    if (this.#announced === undefined) this.#refresh();
    else await (keepPinned && self ? registration?.announce(self, 'unhealthy') : registration?.leave());
  }

  /** Call before the port closes. */
  async resign(): Promise<void> {
    const source: MembershipSource | undefined = this.#source;
    await source?.resign?.();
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
    // A node that cannot write the list marks itself unhealthy, as its peers' health checks are about to.
    const isOut = !this.#source?.registration && this.canLeave && (this.#leaving || !this.serviceUp);
    this.records = isOut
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
        this.#registered = true;
        // This ends the report of an entry that was rejected before.
        this.emit('problem', this.#problem);
        this.emit('change', undefined);
      },
      (error) => this.#leaving || this.emit('rejected', error),
    );
  }
}
