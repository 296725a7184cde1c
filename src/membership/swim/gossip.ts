import { randomInt } from 'node:crypto';
import { type Clock, type Random, systemClock } from '../../common/clock.ts';
import { Emitter } from '../../common/emitter.ts';
import { SetupError } from '../../common/errors.ts';
import type { Member } from '../../ring/member.ts';
import type { MemberRecord, MembershipSource, Registration } from '../source.ts';
import { checkSecrets, resolveOwnHosts } from './addresses.ts';
import type { GossipEvents } from './events.ts';
import { type EvictionHooks, runEvictionHooks } from './eviction-hooks.ts';
import { NodeTable } from './node-table.ts';
import { formatEndpoint, type GossipOptions, type ResolvedGossipOptions, resolveGossipOptions } from './options.ts';
import { makeProfile } from './profile.ts';
import { SwimProtocol } from './protocol.ts';
import { isMember } from './record.ts';
import { BroadcastQueue } from './rumors.ts';
import { MessageSealer } from './sealer.ts';
import { SocketTransport } from './socket-transport.ts';
import { type GossipStats, GossipStatsRecorder } from './stats.ts';
import { TimerGroup } from './timer-group.ts';
import { type GossipTransport, MAX_DATAGRAM_BYTES } from './transport.ts';
import { compareLists, listMembers } from './view.ts';

/** What a simulation replaces. */
export interface GossipEnvironment {
  readonly clock?: Clock;
  readonly random?: Random;
  /** @internal */
  readonly transport?: GossipTransport;
  /** @internal False gives plain SWIM, to measure against. */
  readonly lifeguard?: boolean;
}

type MemberPredicate = (member: MemberRecord) => boolean;

/**
 * Membership by SWIM gossip with Lifeguard. A node starts as an observer, which sees the list and is not on it;
 * `registration.announce` makes it a member.
 */
export class Gossip extends Emitter<GossipEvents> implements MembershipSource {
  /** `announce` waits for the join, and rejects with a SetupError if a live node has the name. */
  readonly registration: Registration = {
    announce: (self, status) => this.#announce(self, status),
    leave: () => this.#leave(),
  };

  readonly #settings: ResolvedGossipOptions;
  readonly #timers: TimerGroup;
  readonly #random: Random;
  readonly #transport: GossipTransport;
  readonly #sealer: MessageSealer;
  readonly #recorder = new GossipStatsRecorder();
  readonly #hooks = new Set<EvictionHooks>();
  /** Ends each call that waits on the protocol, when the node closes. */
  readonly #waiting = new Set<() => void>();
  readonly #problems: Record<'join' | 'name', string | null> = { join: null, name: null };
  #secrets: readonly string[];
  #protocol: SwimProtocol | undefined;
  #starting: Promise<void> | undefined;
  #joining: Promise<void> | undefined;
  #closing: Promise<void> | undefined;
  #leaving: Promise<void> | undefined;
  /** Undefined when it has to be built again. */
  #list: readonly MemberRecord[] | undefined;
  #published: readonly MemberRecord[] | undefined;
  #publishScheduled = false;
  #announced: { member: Member; status: 'alive' | 'unhealthy' } | undefined;
  /** Of overlapping calls to announce and leave, the last wins. */
  #latestRequest = 0;

  constructor(options: GossipOptions, environment: GossipEnvironment = {}) {
    super();
    this.#settings = resolveGossipOptions(options, environment.lifeguard ?? true);
    this.#timers = new TimerGroup(environment.clock ?? systemClock);
    this.#random = environment.random ?? (() => randomInt(2 ** 32) / 2 ** 32);
    this.#transport = environment.transport ?? new SocketTransport();
    this.#sealer = new MessageSealer(this.#settings.cluster, []);
    this.#secrets = options.secrets ?? [];
  }

  /** Where peers reach this node's gossip. Undefined until `start` has resolved. */
  get address(): string | undefined {
    return this.#protocol?.deps.table.self.profile.gossip;
  }

  override on<Name extends keyof GossipEvents>(event: Name, listener: (payload: GossipEvents[Name]) => unknown): this {
    // Lists are not compared while nobody listens, so the first listener's changes count from now.
    if (event === 'change' && this.#published !== undefined && !this.wants(event)) this.#published = this.members();
    return super.on(event, listener);
  }

  /** Binds the port and begins to join. The first `change` says that it has. */
  start(): Promise<void> {
    if (this.#closing !== undefined) return Promise.reject(new SetupError('gossip is closed: make a new Gossip'));
    this.#starting ??= this.#start();
    return this.#starting;
  }

  /** Members in every status, sorted by name. Empty until this node has joined. */
  members(predicate?: MemberPredicate): readonly MemberRecord[] {
    if (!this.#protocol?.messenger.joined) return [];
    this.#list ??= listMembers(this.#protocol.deps.table.all());
    return predicate === undefined ? this.#list : this.#list.filter(predicate);
  }

  /** How many of `members()` there are, or how many of them match. */
  count(predicate?: MemberPredicate): number {
    return this.members(predicate).length;
  }

  /** Changes some of this member's labels; undefined removes one. Resolves when peers have been told. */
  async setLabels(changes: Readonly<Record<string, string | undefined>>): Promise<void> {
    if (this.#announced === undefined) throw new SetupError('gossip: only a member has labels: announce it first');
    const { member, status } = this.#announced;
    const entries = Object.entries({ ...member.labels, ...changes });
    const labels = Object.fromEntries(entries.filter((entry): entry is [string, string] => entry[1] !== undefined));
    await this.#announce({ ...member, labels }, status);
  }

  /** Adds hooks around `registration.leave`. Gives a function that removes them. */
  onEviction(hooks: EvictionHooks): () => void {
    this.#hooks.add(hooks);
    return () => void this.#hooks.delete(hooks);
  }

  /** Gives up on a faulty member, at every node, before its `faultyTimeout`. False if there is none of that name. */
  forget(name: string): boolean {
    return this.#protocol?.forget(name) ?? false;
  }

  /** The first seals from now on; all open. */
  setSecrets(secrets: readonly string[]): void {
    checkSecrets(this.#settings, secrets);
    this.#secrets = secrets;
    this.#sealer.setSecrets(secrets);
  }

  /** Counts and timings of the protocol, as they are now. */
  stats(): GossipStats {
    const table = this.#protocol?.deps.table;
    return {
      ...this.#recorder.snapshot(),
      localHealth: this.#protocol?.prober.health ?? 0,
      checksum: table?.checksum ?? 0,
      incarnation: table?.self.incarnation ?? 0,
      peers: table?.peerCount ?? 0,
    };
  }

  /** To its peers, a member that closes without leaving has crashed. */
  close(): Promise<void> {
    this.#closing ??= this.#close();
    return this.#closing;
  }

  async #start(): Promise<void> {
    const settings = this.#settings;
    this.setSecrets(this.#secrets);
    const { bind, host } = await resolveOwnHosts(settings, this.#transport);
    const port = await this.#transport.open(
      { host: bind, port: settings.listen.port },
      {
        maxFrameBytes: settings.maxMembers * MAX_DATAGRAM_BYTES,
        datagram: (bytes, from) => this.#protocol?.handleDatagram(bytes, from),
        frame: (bytes, from) => this.#protocol?.handleFrame(bytes, from),
        dropped: (reason, from) => this.#protocol?.messenger.reject(reason, from),
      },
    );
    const protocol = this.#assemble(formatEndpoint(host, settings.advertise?.port || port));
    const start = this.#timers.now();
    this.#protocol = protocol;
    this.#joining = protocol.join().then((contacted) => {
      if (this.#closing !== undefined) return;
      this.#publish();
      this.emit('joined', { contacted, ms: this.#timers.now() - start });
    });
  }

  #assemble(gossip: string): SwimProtocol {
    const settings = this.#settings;
    const random = this.#random;
    const id = Math.floor(random() * 2 ** 24) * 2 ** 24 + Math.floor(random() * 2 ** 24) || 1;
    const name = settings.name ?? `observer-${id.toString(16)}`;
    const fields = { gossip, role: 'observer', generation: 0, name, address: '', weight: 0, labels: {} } as const;
    const profile = makeProfile(fields, settings.labelLimits);
    const table = new NodeTable({ id, incarnation: 0, state: 'alive', accuser: 0, certain: false, profile }, random);
    const shared = {
      settings,
      random,
      table,
      timers: this.#timers,
      recorder: this.#recorder,
      broadcasts: new BroadcastQueue(),
    };
    return new SwimProtocol({ ...shared, events: this }, this.#transport, this.#sealer, {
      changed: () => this.#schedulePublish(),
      problem: (topic, text) => this.#setProblem(topic, text),
    });
  }

  async #announce(member: Member, status: 'alive' | 'unhealthy'): Promise<void> {
    if (this.#starting === undefined) throw new SetupError('gossip: call start() before announce()');
    const role = status === 'alive' ? 'member' : 'unhealthy';
    const { name, address, weight = 1, labels = {} } = member;
    // A bad entry is refused at once, not after the join.
    const self = { name, address, weight, labels };
    makeProfile({ ...self, role, generation: 1, gossip: this.address ?? '127.0.0.1:1' }, this.#settings.labelLimits);
    const turn = ++this.#latestRequest;
    const wanted = (): boolean => turn === this.#latestRequest && this.#closing === undefined;
    this.#announced = { member: self, status };
    this.#leaving = undefined;
    await this.#starting;
    await this.#untilClosed(this.#joining);
    if (wanted()) await this.#untilClosed(this.#protocol?.claim.announce(self, role, wanted));
  }

  #leave(): Promise<void> {
    this.#announced = undefined;
    this.#leaving ??= this.#untilClosed(this.#evict(++this.#latestRequest));
    return this.#leaving;
  }

  async #evict(turn: number): Promise<void> {
    const protocol = this.#protocol;
    if (protocol === undefined || this.#closing !== undefined || !isMember(protocol.deps.table.self)) return;
    const hooks = async (phase: keyof EvictionHooks): Promise<void> => {
      for (const error of await runEvictionHooks(this.#hooks, phase, this.#timers))
        this.emit('hookFailed', { phase, error });
    };
    await hooks('before');
    if (turn !== this.#latestRequest) return;
    protocol.self.update({ role: 'left' });
    await protocol.self.notifyPeers();
    await hooks('after');
  }

  /** The protocol's timers end with the node, so what waits on them would wait for ever. */
  #untilClosed(work: Promise<void> | undefined): Promise<void> {
    if (work === undefined || this.#closing !== undefined) return Promise.resolve();
    return new Promise((resolve, reject) => {
      this.#waiting.add(resolve);
      void work.then(resolve, reject).finally(() => this.#waiting.delete(resolve));
    });
  }

  /** One event for all that a message changes, so that a restart never shows as a member gone and then back. */
  #schedulePublish(): void {
    this.#list = undefined;
    if (this.#publishScheduled || this.#published === undefined || !this.wants('change')) return;
    this.#publishScheduled = true;
    queueMicrotask(() => this.#publish());
  }

  #publish(): void {
    this.#publishScheduled = false;
    if (this.#closing !== undefined) return;
    const first = this.#published === undefined;
    const change = compareLists(this.#published ?? [], this.members());
    this.#published = change.members;
    if (first || change.added.length + change.updated.length + change.removed.length > 0) this.emit('change', change);
  }

  #setProblem(topic: 'join' | 'name', text: string | null): void {
    const worst = (): string | null => this.#problems.name ?? this.#problems.join;
    const before = worst();
    this.#problems[topic] = text;
    if (worst() !== before && this.#closing === undefined) this.emit('problem', worst());
  }

  async #close(): Promise<void> {
    // Whoever called `start` has had its error.
    await this.#starting?.catch(() => {});
    this.#protocol?.stop();
    this.#timers.stop();
    for (const release of this.#waiting) release();
    await this.#transport.close();
  }
}
