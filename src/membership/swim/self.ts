import type { Timer } from '../../clock.ts';
import type { Channel, Peer } from './channel.ts';
import type { Context } from './context.ts';
import { Damper } from './damping.ts';
import type { Pings } from './pings.ts';
import { makeProfile, type ProfileFields } from './profile.ts';
import { incarnationAfter, isMember, type NodeRecord, withState } from './record.ts';
import { DIRECT_PEERS, type Spreader } from './spreader.ts';

/** How often a planned change is sent to a peer that does not acknowledge it. */
const TRIES = 3;
/** Up to this many peers all hear of a planned change directly. More acks at once could overflow a socket's buffer. */
const ALL_PEERS = 128;

/** @internal This node's own record: its planned changes and its refutations. */
export class Self {
  readonly #context: Context;
  readonly #channel: Channel;
  readonly #spreader: Spreader;
  readonly #pings: Pings;
  readonly #changed: () => void;
  readonly #damper: Damper;
  /** As the user gave them; damping may show another role. */
  #fields: ProfileFields;
  #lastFlap = -1;
  #leaveTimer: Timer | undefined;

  constructor(context: Context, channel: Channel, spreader: Spreader, pings: Pings, changed: () => void) {
    this.#context = context;
    this.#channel = channel;
    this.#spreader = spreader;
    this.#pings = pings;
    this.#changed = changed;
    this.#fields = context.table.self.profile;
    this.#damper = new Damper(context.timers, (damped) => {
      this.change({});
      void this.tell();
      context.events.emit('damped', damped);
    });
  }

  /** Says whether the record differs. */
  change(changes: Partial<ProfileFields>): boolean {
    const { table, settings, timers } = this.#context;
    const fields = { ...this.#fields, ...changes };
    const role = fields.role === 'member' && this.#damper.damped ? 'unhealthy' : fields.role;
    const profile = makeProfile({ ...fields, role }, settings.labelLimits);
    this.#fields = { ...profile, role: fields.role };
    if (profile.text === table.self.profile.text) return false;
    this.#set({ ...table.self, incarnation: incarnationAfter(table.self), profile });
    this.#leaveTimer?.cancel();
    if (role === 'left') {
      this.#leaveTimer = timers.after(settings.leaveTimeout, () => this.change({ role: 'observer' }));
    }
    this.#changed();
    return true;
  }

  /** Sends this node's record straight to peers. Resolves when the unsuspected have it, or have had their tries. */
  async tell(also: readonly NodeRecord[] = []): Promise<void> {
    const { table, settings } = this.#context;
    const tellOne = (peer: Peer, tries: number, done: () => void): void =>
      this.#pings.ping(peer, [table.self, ...also], settings.probeTimeout, (ack) => {
        if (ack === undefined && tries > 1 && table.get(peer.id)?.state === 'alive') tellOne(peer, tries - 1, done);
        else done();
      });
    const told = table.sample(table.peerCount > ALL_PEERS ? DIRECT_PEERS : ALL_PEERS).map(
      (peer) =>
        new Promise<void>((resolve) => {
          tellOne(peer, TRIES, resolve);
          if (peer.state === 'suspect') resolve();
        }),
    );
    await Promise.all(told);
  }

  /** Answers what a peer believes of this node. Says whether that took a new incarnation. */
  hear(belief: NodeRecord, believer: Peer, byMajority: boolean): boolean {
    const { table, meter, events } = this.#context;
    if (belief.state === 'alive' && belief.incarnation <= table.self.incarnation) return false;
    const refute = belief.incarnation >= table.self.incarnation;
    if (refute) {
      this.#set({ ...table.self, incarnation: incarnationAfter(belief) });
      this.#spreader.shout(table.self);
      meter.counts.refutations++;
      events.emit('refuted', { accusation: belief.state, incarnation: table.self.incarnation });
    }
    this.#channel.send(believer, 'gossip', 0, [table.self]);
    // A node that is cut off finds everyone faulty: that is not their flap.
    if (belief.state === 'faulty' && byMajority && isMember(belief)) this.#flapped(belief.incarnation);
    return refute;
  }

  /** Before closing. A member that has not left says nothing, and is found faulty. */
  sayGoodbye(): void {
    const { self } = this.#context.table;
    if (!isMember(self)) this.#spreader.shout(withState(self, 'leave'));
  }

  #flapped(incarnation: number): void {
    const { settings, table } = this.#context;
    if (!settings.damping || incarnation <= this.#lastFlap) return;
    this.#lastFlap = incarnation;
    // A flapping owner is better than none.
    if (table.peers().some(({ profile }) => profile.role === 'member')) this.#damper.flapped();
  }

  #set(record: NodeRecord): void {
    this.#context.table.set(record);
    this.#spreader.spread(record);
  }
}
