import type { Timer } from '../../common/clock.ts';
import { FlapDamper } from './damping.ts';
import type { SwimDeps } from './deps.ts';
import { DIRECT_PEERS, type Disseminator } from './disseminator.ts';
import type { Messenger, Recipient } from './messenger.ts';
import type { Pinger } from './pinger.ts';
import { makeProfile, type ProfileFields } from './profile.ts';
import { incarnationAfter, isMember, type NodeRecord, withState } from './record.ts';

/** How often a planned change is sent to a peer that does not acknowledge it. */
const TRIES = 3;
/** Up to this many peers all hear of a planned change directly. More acks at once could overflow a socket's buffer. */
const ALL_PEERS = 128;

/** @internal This node's own record: its planned changes and its refutations. */
export class LocalSwimNode {
  readonly #deps: SwimDeps;
  readonly #messenger: Messenger;
  readonly #disseminator: Disseminator;
  readonly #pinger: Pinger;
  readonly #changed: () => void;
  readonly #damper: FlapDamper;
  /** As the user gave them; damping may show another role. */
  #fields: ProfileFields;
  #lastFlap = -1;
  #leaveTimer: Timer | undefined;

  constructor(deps: SwimDeps, messenger: Messenger, disseminator: Disseminator, pinger: Pinger, changed: () => void) {
    this.#deps = deps;
    this.#messenger = messenger;
    this.#disseminator = disseminator;
    this.#pinger = pinger;
    this.#changed = changed;
    this.#fields = deps.table.self.profile;
    this.#damper = new FlapDamper(deps.timers, (damped) => {
      this.update({});
      void this.notifyPeers();
      deps.events.emit('damped', damped);
    });
  }

  /** Says whether the record differs. */
  update(changes: Partial<ProfileFields>): boolean {
    const { table, settings, timers } = this.#deps;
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
    this.#changed();
    return true;
  }

  /** Sends this node's record straight to peers. Resolves when the unsuspected have it, or have had their tries. */
  async notifyPeers(also: readonly NodeRecord[] = []): Promise<void> {
    const { table, settings } = this.#deps;
    const tellOne = (peer: Recipient, tries: number, done: () => void): void =>
      this.#pinger.ping(peer, [table.self, ...also], settings.probeTimeout, (ack) => {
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
  refute(belief: NodeRecord, believer: Recipient, byMajority: boolean): boolean {
    const { table, recorder, events } = this.#deps;
    if (belief.state === 'alive' && belief.incarnation <= table.self.incarnation) return false;
    const refute = belief.incarnation >= table.self.incarnation;
    if (refute) {
      this.#set({ ...table.self, incarnation: incarnationAfter(belief) });
      this.#disseminator.sendNow(table.self);
      recorder.counts.refutations++;
      events.emit('refuted', { accusation: belief.state, incarnation: table.self.incarnation });
    }
    this.#messenger.send(believer, 'gossip', 0, [table.self]);
    // A node that is cut off finds everyone faulty: that is not their flap.
    if (belief.state === 'faulty' && byMajority && isMember(belief)) this.#countFlap(belief.incarnation);
    return refute;
  }

  /** Before closing. A member that has not left says nothing, and is found faulty. */
  announceClose(): void {
    const { self } = this.#deps.table;
    if (!isMember(self)) this.#disseminator.sendNow(withState(self, 'leave'));
  }

  #countFlap(incarnation: number): void {
    const { settings, table } = this.#deps;
    if (!settings.damping || incarnation <= this.#lastFlap) return;
    this.#lastFlap = incarnation;
    // A flapping owner is better than none.
    if (table.peers().some(({ profile }) => profile.role === 'member')) this.#damper.countFlap();
  }

  #set(record: NodeRecord): void {
    this.#deps.table.set(record);
    this.#disseminator.enqueue(record);
  }
}
