import type { Timer } from '../../common/clock.ts';
import type { GossipDeps } from './gossip-deps.ts';
import { DIRECT_PEERS, type Recipient } from './messenger.ts';
import { makeProfile, type ProfileFields } from './profile.ts';
import { incarnationAfter, isMember, type NodeRecord, withState } from './record.ts';
import type { SwimDeps } from './swim-deps.ts';
import type { TimerGroup } from './timer-group.ts';

/** How often a planned change is sent to a peer that does not acknowledge it. */
const TRIES = 3;
/** Up to this many peers all hear of a planned change directly. More acks at once could overflow a socket's buffer. */
const ALL_PEERS = 128;

/** @internal The record that a process starts with: an observer, with a new random id. */
export function initialRecord({ settings, random }: GossipDeps, gossip: string): NodeRecord {
  const id = Math.floor(random() * 2 ** 24) * 2 ** 24 + Math.floor(random() * 2 ** 24) || 1;
  const name = settings.name ?? `observer-${id.toString(16)}`;
  const fields = { gossip, role: 'observer', generation: 0, name, address: '', weight: 0, labels: {} } as const;
  const profile = makeProfile(fields, settings.labelLimits);
  return { id, incarnation: 0, state: 'alive', accuser: 0, certain: false, profile };
}

/** @internal This node's own record: its planned changes and its refutations. */
export class LocalSwimNode {
  readonly #deps: SwimDeps;
  readonly #damper: FlapDamper;
  /** As the user gave them; damping may show another role. */
  #fields: ProfileFields;
  /** The last incarnation counted as a flap. Many peers report the same one. */
  #flapIncarnation = -1;
  /** Turns a member that has left back into an observer, which takes it off the list. */
  #leaveTimer: Timer | undefined;

  constructor(deps: SwimDeps) {
    this.#deps = deps;
    this.#fields = deps.table.self.profile;
    this.#damper = new FlapDamper(deps.timers, (damped) => {
      this.update({});
      void this.notifyPeers();
      deps.events.emit('damped', damped);
    });
  }

  /** Changes the profile under a new incarnation. False if it is the same as before. */
  update(changes: Partial<ProfileFields>): boolean {
    const { table, settings, timers, listener } = this.#deps;
    const fields = { ...this.#fields, ...changes };
    const role = fields.role === 'member' && this.#damper.damped ? 'unhealthy' : fields.role;
    const profile = makeProfile({ ...fields, role }, settings.labelLimits);
    this.#fields = { ...profile, role: fields.role };
    if (profile.text === table.self.profile.text) return false;
    this.#set({ ...table.self, incarnation: incarnationAfter(table.self), profile });
    this.#leaveTimer?.cancel();
    if (role === 'left') {
      this.#leaveTimer = timers.after(settings.leaveTimeout, () => this.update({ role: 'observer' }));
    }
    listener.changed();
    return true;
  }

  /** Sends this node's record straight to peers. Resolves when all but the suspects have acked or timed out. */
  async notifyPeers(also: readonly NodeRecord[] = []): Promise<void> {
    const { table, settings, pinger } = this.#deps;
    const notify = (peer: Recipient, tries: number, done: () => void): void =>
      pinger.ping(peer, [table.self, ...also], settings.probeTimeout, (ack) => {
        if (ack === undefined && tries > 1 && table.get(peer.id)?.state === 'alive') notify(peer, tries - 1, done);
        else done();
      });
    const notified = table.sample(table.peerCount > ALL_PEERS ? DIRECT_PEERS : ALL_PEERS).map(
      (peer) =>
        new Promise<void>((resolve) => {
          notify(peer, TRIES, resolve);
          if (peer.state === 'suspect') resolve();
        }),
    );
    await Promise.all(notified);
  }

  /** Answers what a peer believes of this node. Says whether that took a new incarnation. */
  refute(belief: NodeRecord, believer: Recipient, byMajority: boolean): boolean {
    const { table, recorder, events, messenger } = this.#deps;
    if (belief.state === 'alive' && belief.incarnation <= table.self.incarnation) return false;
    const needed = belief.incarnation >= table.self.incarnation;
    if (needed) {
      this.#set({ ...table.self, incarnation: incarnationAfter(belief) });
      messenger.sendToPeers(table.self);
      recorder.counts.refutations++;
      events.emit('refuted', { accusation: belief.state, incarnation: table.self.incarnation });
    }
    messenger.sendRecord(believer, table.self);
    // Only the majority's verdict counts as a flap, since a node that is cut off finds everyone faulty.
    if (belief.state === 'faulty' && byMajority && isMember(belief)) this.#countFlap(belief.incarnation);
    return needed;
  }

  /** Tells peers that this process ends. A member that has not left says nothing, and is found faulty. */
  announceClose(): void {
    const { self } = this.#deps.table;
    if (!isMember(self)) this.#deps.messenger.sendToPeers(withState(self, 'leave'));
  }

  #countFlap(incarnation: number): void {
    const { settings, table } = this.#deps;
    if (!settings.damping || incarnation <= this.#flapIncarnation) return;
    this.#flapIncarnation = incarnation;
    // A flapping owner is better than none.
    if (table.peers().some(({ profile }) => profile.role === 'member')) this.#damper.countFlap();
  }

  #set(record: NodeRecord): void {
    this.#deps.table.set(record);
    this.#deps.messenger.broadcast(record);
  }
}

// As in BGP (RFC 2439), each flap adds 1 to a penalty that decays. Three flaps in about half a minute suppress
// a member, and so do steady flaps less than 44 s apart. The ceiling lets it back at most two minutes after the last.
const HALF_LIFE = 60_000;
const SUPPRESS = 2.5;
const REUSE = 1;
const CEILING = 4;

/** A member keeps its own score, and says so in its own record, so all nodes agree on whether it is damped. */
class FlapDamper {
  readonly #timers: TimerGroup;
  readonly #changed: (damped: boolean) => void;
  /** As it stood at `#lastFlapAt`. */
  #penalty = 0;
  #lastFlapAt = 0;
  /** Set while the member is damped. It fires when the penalty has decayed to REUSE. */
  #reuseTimer: Timer | undefined;

  constructor(timers: TimerGroup, changed: (damped: boolean) => void) {
    this.#timers = timers;
    this.#changed = changed;
  }

  get damped(): boolean {
    return this.#reuseTimer !== undefined;
  }

  countFlap(): void {
    const now = this.#timers.now();
    const wasDamped = this.damped;
    this.#penalty = Math.min(this.#penalty * 2 ** ((this.#lastFlapAt - now) / HALF_LIFE) + 1, CEILING);
    this.#lastFlapAt = now;
    if (!wasDamped && this.#penalty < SUPPRESS) return;
    this.#reuseTimer?.cancel();
    this.#reuseTimer = this.#timers.after(HALF_LIFE * Math.log2(this.#penalty / REUSE), () => {
      this.#reuseTimer = undefined;
      this.#changed(false);
    });
    if (!wasDamped) this.#changed(true);
  }
}
