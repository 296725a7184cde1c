import { Channel, peerAt } from './channel.ts';
import { Claim } from './claim.ts';
import { ANYONE, type Message } from './codec.ts';
import type { Context } from './context.ts';
import { CrashDetector } from './crash.ts';
import type { Envelope } from './envelope.ts';
import { Joiner } from './join.ts';
import { Pings } from './pings.ts';
import { Prober } from './prober.ts';
import { isLive, type NodeRecord, withState } from './record.ts';
import { Roster, type Via } from './roster.ts';
import { Seeds } from './seeds.ts';
import { Self } from './self.ts';
import { DIRECT_PEERS, Spreader } from './spreader.ts';
import { Syncer } from './sync.ts';
import { MAX_DATAGRAM_BYTES, type Transport } from './transport.ts';

interface Listener {
  /** The member list may differ. */
  changed(): void;
  problem(topic: 'join' | 'name', text: string | null): void;
}

/** @internal Wires the parts of one node together, and hands each message to the part it is for. */
export class Protocol {
  readonly context: Context;
  readonly channel: Channel;
  readonly self: Self;
  readonly claim: Claim;
  readonly prober: Prober;
  readonly #listener: Listener;
  readonly #spreader: Spreader;
  readonly #pings: Pings;
  readonly #roster: Roster;
  readonly #crashes: CrashDetector;
  readonly #syncer: Syncer;
  readonly #seeds: Seeds;
  /** Peers that the message being merged has brought or brought back. */
  #newPeers: NodeRecord[] = [];

  constructor(context: Context, transport: Transport, envelope: Envelope, listener: Listener) {
    const channel = new Channel(context, transport, envelope);
    this.context = context;
    this.channel = channel;
    this.#listener = listener;
    this.#spreader = new Spreader(context, channel);
    this.#pings = new Pings(context, channel);
    this.#roster = new Roster(context, channel, this.#spreader, (record, previous) => this.#changed(record, previous));
    this.#crashes = new CrashDetector(context, channel, this.#roster, this.#spreader);
    this.#syncer = new Syncer(context, channel, this.#pings, (message, via, from) => this.#merge(message, via, from));
    this.#seeds = new Seeds(context.settings, transport, context.timers);
    this.self = new Self(context, channel, this.#spreader, this.#pings, listener.changed);
    this.claim = new Claim(context, channel, this.#roster, this.self, (text) => listener.problem('name', text));
    this.prober = new Prober(context, channel, this.#pings, {
      silent: (target) => this.#roster.suspect(target),
      gone: (target) => this.#crashes.report(target),
    });
  }

  /** Gives the number of nodes contacted. */
  async join(): Promise<number> {
    const joiner = new Joiner(this.context, this.channel, this.#syncer, this.#seeds);
    const contacted = await joiner.join((text) => this.#listener.problem('join', text));
    this.channel.joined = true;
    this.#syncer.heal(() => this.#seeds.addresses);
    return contacted;
  }

  /** Buries the faulty processes of that name. Says whether there were any. */
  forget(name: string): boolean {
    const faulty = this.context.table.faulty().filter(({ profile }) => profile.name === name);
    for (const tombstone of faulty.map((record) => withState(record, 'tombstone'))) {
      this.#roster.declare(tombstone);
      this.#spreader.shout(tombstone);
    }
    return faulty.length > 0;
  }

  datagram(bytes: Buffer, from: string): void {
    if (bytes.length > MAX_DATAGRAM_BYTES) {
      this.channel.reject('oversized', from);
      return;
    }
    const message = this.channel.unpack(bytes, from);
    if (message === undefined) return;
    const { type, seq, records } = message;
    const sender = peerAt(from, message.from);
    const subject = records[0];
    const needsSubject = type === 'pingReq' || type === 'verify';
    if (type === 'sync' || type === 'state' || type === 'watch' || (needsSubject && subject === undefined)) {
      this.channel.reject('malformed', from);
      return;
    }
    if (message.to === ANYONE) {
      // Without rumors, as the asker may be a stranger to them.
      this.channel.sendBare(sender, 'ack', seq);
      return;
    }
    const before = this.context.table.get(message.from);
    this.#merge(message, 'rumor', from);
    if (before !== undefined && before.state !== 'alive') this.#tellAccused(before, message);

    if (type === 'ping') this.channel.send(sender, 'ack', seq);
    else if (type === 'ack' || type === 'nack') this.#pings.answered(message);
    else if (type === 'pingReq' && subject) this.#pings.relay(sender, seq, subject);
    else if (type === 'verify' && subject) this.#crashes.verify(subject);
    if (type === 'ack') this.#syncer.compare(message, from);
  }

  frame(bytes: Buffer, from: string): Buffer | 'hold' | undefined {
    const message = this.channel.unpack(bytes, from);
    if (message === undefined) return undefined;
    if (message.type === 'watch') return 'hold';
    if (message.type === 'ping') return this.channel.pack(message.from, 'ack');
    if (message.type !== 'sync') {
      this.channel.reject('malformed', from);
      return undefined;
    }
    // Nothing can be sent to a connection's source port, so the sender's own record says where it is.
    const sender = message.records.find(({ id }) => id === message.from);
    this.#merge(message, 'sync', sender?.profile.gossip ?? from);
    return this.channel.pack(message.from, 'state', 0, this.context.table.all());
  }

  stop(): void {
    this.self.sayGoodbye();
    this.channel.close();
    this.#crashes.stop();
  }

  #merge(message: Message, via: Via, from: string): void {
    const { table } = this.context;
    for (const record of message.records) {
      if (record.id !== table.self.id) this.#roster.learn(record, via, from);
      else if (this.self.hear(record, peerAt(from, message.from), message.majority)) this.prober.adjustHealth(1);
    }
    const newPeers = this.#newPeers.splice(0);
    if (newPeers.length > 0 && this.channel.joined) this.#listener.problem('join', null);
    if (table.peerCount > DIRECT_PEERS) return;
    // A peer that this node did not know has missed what it told the others directly.
    for (const peer of newPeers) this.channel.send(peer, 'gossip', 0, [table.self]);
  }

  /** An accused node learns of it so that it can refute; one that has just come back, so that it counts the flap. */
  #tellAccused(before: NodeRecord, message: Message): void {
    if (before.state === 'leave' || (before.state === 'suspect' && !this.context.settings.lifeguard)) return;
    const back = this.context.table.get(before.id)?.state === 'alive';
    // A refutation comes as `gossip`: were that answered in turn, two nodes could go on for ever.
    if (back ? before.state === 'faulty' : message.type !== 'gossip') this.channel.send(before, 'gossip', 0, [before]);
  }

  #changed(record: NodeRecord | undefined, previous: NodeRecord | undefined): void {
    if ([record, previous].some((one) => one && one.profile.role !== 'observer')) this.#listener.changed();
    if (record === undefined) return;
    if (isLive(record) && !(previous && isLive(previous))) this.#newPeers.push(record);
    this.#crashes.changed(record);
    this.claim.changed(record);
    const { state, incarnation, certain, profile } = record;
    if (state === previous?.state) return;
    this.context.events.emit('state', {
      name: profile.name,
      address: profile.gossip,
      observer: profile.role === 'observer',
      state,
      previous: previous?.state,
      incarnation,
      certain,
    });
  }
}
