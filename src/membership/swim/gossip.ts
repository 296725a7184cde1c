import { randomInt } from 'node:crypto';
import { formatEndpoint } from '../../common/address.ts';
import { type Clock, type Random, systemClock } from '../../common/clock.ts';
import { Emitter } from '../../common/emitter.ts';
import { SetupError } from '../../common/errors.ts';
import type { Member } from '../../ring/member.ts';
import { diffMembers, hasChanges, type MemberRecord, type MembershipSource, type Registration } from '../source.ts';
import { DEFAULT_WEIGHT } from '../validate.ts';
import { checkSecrets, resolveOwnHosts } from './addresses.ts';
import type { GossipEvents } from './events.ts';
import type { GossipDeps } from './gossip-deps.ts';
import { type GossipOptions, resolveGossipOptions } from './options.ts';
import { makeProfile } from './profile.ts';
import { SwimProtocol } from './protocol.ts';
import { isMember } from './record.ts';
import { MessageSealer } from './sealer.ts';
import { SocketTransport } from './socket-transport.ts';
import { type GossipStats, GossipStatsRecorder } from './stats.ts';
import { TimerGroup } from './timer-group.ts';
import { type GossipTransport, MAX_DATAGRAM_BYTES } from './transport.ts';

/** What a simulation replaces. */
export interface GossipEnvironment {
  readonly clock?: Clock;
  readonly random?: Random;
  /** @internal */
  readonly transport?: GossipTransport;
  /** @internal False gives plain SWIM, to measure against. */
  readonly lifeguard?: boolean;
}

/** Run around `registration.leave`. One that throws, or takes over 10 s, does not stop it. */
export interface EvictionHooks {
  /** Runs while this node is still a member. */
  before?(): unknown;
  /** Runs once peers have been told. */
  after?(): unknown;
}

/** A hook that hangs must not keep a node in the ring. */
const HOOK_TIMEOUT = 10_000;

type MemberPredicate = (member: MemberRecord) => boolean;

/**
 * Membership by SWIM gossip with Lifeguard. A node starts as an observer, which sees the list and is not on it;
 * `registration.announce` makes it a member.
 *
 * @example
 * const gossip = new Gossip({ listen: '127.0.0.1:7946', join: ['127.0.0.1:7946', '127.0.0.1:7947'] });
 * gossip.on('change', ({ members }) => console.log(members));
 * await gossip.start();
 * await gossip.registration.announce({ name: 'a', address: '127.0.0.1:8080', weight: 1, labels: {} }, 'alive');
 */
export class Gossip extends Emitter<GossipEvents> implements MembershipSource {
  /** `announce` waits for the join, and rejects with a SetupError if a live node has the name. */
  readonly registration: Registration = {
    announce: (self, status) => this.#announce(self, status),
    leave: () => this.#leave(),
  };

  readonly #deps: GossipDeps;
  readonly #hooks = new Set<EvictionHooks>();
  /** Ends each call that waits on the protocol, when the node closes. */
  readonly #waiting = new Set<() => void>();
  readonly #problems: Record<'join' | 'name', string | null> = { join: null, name: null };
  #secrets: readonly string[];
  /** Made once the port is bound. */
  #protocol: SwimProtocol | undefined;
  // Each is set when its step begins, and stays set after it has ended. Only `announce` clears `#leaving`.
  #starting: Promise<void> | undefined;
  #joining: Promise<void> | undefined;
  #closing: Promise<void> | undefined;
  #leaving: Promise<void> | undefined;
  /** What `members()` gives. Undefined when it has to be built again. */
  #list: readonly MemberRecord[] | undefined;
  /** The list that the next `change` is compared with. Undefined until this node has joined. */
  #published: readonly MemberRecord[] | undefined;
  #publishScheduled = false;
  /** The last entry given to `announce`, until `leave`. */
  #announced: { member: Member; status: 'alive' | 'unhealthy' } | undefined;
  /** Numbers the calls to announce and leave. Of those that overlap, the last wins and the others stop early. */
  #latestRequest = 0;

  constructor(options: GossipOptions, environment: GossipEnvironment = {}) {
    super();
    const settings = resolveGossipOptions(options, environment.lifeguard ?? true);
    this.#deps = {
      settings,
      timers: new TimerGroup(environment.clock ?? systemClock),
      random: environment.random ?? (() => randomInt(2 ** 32) / 2 ** 32),
      transport: environment.transport ?? new SocketTransport(),
      sealer: new MessageSealer(settings.cluster, []),
      recorder: new GossipStatsRecorder(),
      events: this,
      listener: { changed: () => this.#schedulePublish(), problem: (topic, text) => this.#setProblem(topic, text) },
    };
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
    if (!this.#protocol?.deps.messenger.joined) return [];
    this.#list ??= this.#protocol.deps.table.members();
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

  /** From now on the first secret seals messages, and any of them opens one. */
  setSecrets(secrets: readonly string[]): void {
    checkSecrets(this.#deps.settings, secrets);
    this.#secrets = secrets;
    this.#deps.sealer.setSecrets(secrets);
  }

  /** Counts and timings of the protocol, as they are now. */
  stats(): GossipStats {
    const table = this.#protocol?.deps.table;
    return {
      ...this.#deps.recorder.snapshot(),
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
    const { settings, transport, timers } = this.#deps;
    this.setSecrets(this.#secrets);
    const { bind, host } = await resolveOwnHosts(settings, transport);
    const port = await transport.open(
      { host: bind, port: settings.listen.port },
      {
        maxFrameBytes: settings.maxMembers * MAX_DATAGRAM_BYTES,
        datagram: (bytes, from) => this.#protocol?.handleDatagram(bytes, from),
        frame: (bytes, from) => this.#protocol?.handleFrame(bytes, from),
        dropped: (reason, from) => this.#protocol?.deps.messenger.reject(reason, from),
      },
    );
    this.#protocol = new SwimProtocol(this.#deps, formatEndpoint(host, settings.advertise?.port || port));
    const start = timers.now();
    this.#joining = this.#protocol.join().then((contacted) => {
      if (this.#closing !== undefined) return;
      this.#publish();
      this.emit('joined', { contacted, ms: timers.now() - start });
    });
  }

  async #announce(member: Member, status: 'alive' | 'unhealthy'): Promise<void> {
    if (this.#starting === undefined) throw new SetupError('gossip: call start() before announce()');
    const role = status === 'alive' ? 'member' : 'unhealthy';
    const { name, address, weight = DEFAULT_WEIGHT, labels = {} } = member;
    const self = { name, address, weight, labels };
    // A bad entry is refused at once, not after the join.
    const gossip = this.address ?? '127.0.0.1:1';
    makeProfile({ ...self, role, generation: 1, gossip }, this.#deps.settings.labelLimits);
    const request = ++this.#latestRequest;
    const wanted = (): boolean => request === this.#latestRequest && this.#closing === undefined;
    this.#announced = { member: self, status };
    this.#leaving = undefined;
    await this.#starting;
    await this.#untilClosed(this.#joining);
    if (wanted()) await this.#untilClosed(this.#protocol?.nameClaim.announce(self, role, wanted));
  }

  #leave(): Promise<void> {
    this.#announced = undefined;
    this.#leaving ??= this.#untilClosed(this.#evict(++this.#latestRequest));
    return this.#leaving;
  }

  async #evict(request: number): Promise<void> {
    const protocol = this.#protocol;
    if (protocol === undefined || this.#closing !== undefined || !isMember(protocol.deps.table.self)) return;
    await this.#runHooks('before');
    if (request !== this.#latestRequest) return;
    protocol.localNode.update({ role: 'left' });
    await protocol.localNode.notifyPeers();
    await this.#runHooks('after');
  }

  /** Runs one phase of all hooks side by side. */
  async #runHooks(phase: keyof EvictionHooks): Promise<void> {
    const { timers } = this.#deps;
    const run = (hook: EvictionHooks): Promise<unknown> =>
      new Promise((resolve, reject) => {
        const timer = timers.after(HOOK_TIMEOUT, () => reject(new Error(`took more than ${HOOK_TIMEOUT} ms`)));
        const running = (async () => hook[phase]?.())();
        void running.then(resolve, reject).finally(() => timer.cancel());
      });
    for (const result of await Promise.allSettled([...this.#hooks].map(run))) {
      if (result.status === 'rejected') this.emit('hookFailed', { phase, error: result.reason });
    }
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
    const change = diffMembers(this.#published ?? [], this.members());
    this.#published = change.members;
    if (first || hasChanges(change)) this.emit('change', change);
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
    this.#deps.timers.stop();
    for (const release of this.#waiting) release();
    await this.#deps.transport.close();
  }
}
