import { ANYONE, type GossipMessage } from './codec.ts';
import { CrashDetector } from './crash-detector.ts';
import type { SwimDeps } from './deps.ts';
import { DIRECT_PEERS, Disseminator } from './disseminator.ts';
import { FullSyncer } from './full-sync.ts';
import { Joiner } from './joiner.ts';
import { LocalSwimNode } from './local-node.ts';
import { Messenger, recipientAt } from './messenger.ts';
import { NameClaim } from './name-claim.ts';
import { Pinger } from './pinger.ts';
import { Prober } from './prober.ts';
import { isLive, type NodeRecord, withState } from './record.ts';
import type { MessageSealer } from './sealer.ts';
import { SeedList } from './seed-list.ts';
import { NodeStateMachine, type RecordOrigin } from './state-machine.ts';
import { type GossipTransport, MAX_DATAGRAM_BYTES } from './transport.ts';

interface SwimListener {
  /** The member list may differ. */
  changed(): void;
  problem(topic: 'join' | 'name', text: string | null): void;
}

/** @internal Wires the parts of one node together, and hands each message to the part it is for. */
export class SwimProtocol {
  readonly deps: SwimDeps;
  readonly messenger: Messenger;
  readonly self: LocalSwimNode;
  readonly claim: NameClaim;
  readonly prober: Prober;
  readonly #listener: SwimListener;
  readonly #disseminator: Disseminator;
  readonly #pinger: Pinger;
  readonly #stateMachine: NodeStateMachine;
  readonly #crashDetector: CrashDetector;
  readonly #syncer: FullSyncer;
  readonly #seeds: SeedList;
  /** Peers that the message being merged has brought or brought back. */
  #newPeers: NodeRecord[] = [];

  constructor(deps: SwimDeps, transport: GossipTransport, sealer: MessageSealer, listener: SwimListener) {
    const messenger = new Messenger(deps, transport, sealer);
    this.deps = deps;
    this.messenger = messenger;
    this.#listener = listener;
    this.#disseminator = new Disseminator(deps, messenger);
    this.#pinger = new Pinger(deps, messenger);
    this.#stateMachine = new NodeStateMachine(deps, messenger, this.#disseminator, (record, previous) =>
      this.#recordChanged(record, previous),
    );
    this.#crashDetector = new CrashDetector(deps, messenger, this.#stateMachine, this.#disseminator);
    this.#syncer = new FullSyncer(deps, messenger, this.#pinger, (message, origin, from) =>
      this.#merge(message, origin, from),
    );
    this.#seeds = new SeedList(deps.settings, transport, deps.timers);
    this.self = new LocalSwimNode(deps, messenger, this.#disseminator, this.#pinger, listener.changed);
    this.claim = new NameClaim(deps, messenger, this.#stateMachine, this.self, (text) =>
      listener.problem('name', text),
    );
    this.prober = new Prober(deps, messenger, this.#pinger, {
      silent: (target) => this.#stateMachine.suspect(target),
      gone: (target) => this.#crashDetector.report(target),
    });
  }

  /** Gives the number of nodes contacted. */
  async join(): Promise<number> {
    const joiner = new Joiner(this.deps, this.messenger, this.#syncer, this.#seeds);
    const contacted = await joiner.join((text) => this.#listener.problem('join', text));
    this.messenger.joined = true;
    this.#syncer.healPartitions(() => this.#seeds.addresses);
    return contacted;
  }

  /** Buries the faulty processes of that name. Says whether there were any. */
  forget(name: string): boolean {
    const faulty = this.deps.table.faulty().filter(({ profile }) => profile.name === name);
    for (const tombstone of faulty.map((record) => withState(record, 'tombstone'))) {
      this.#stateMachine.declare(tombstone);
      this.#disseminator.sendNow(tombstone);
    }
    return faulty.length > 0;
  }

  handleDatagram(bytes: Buffer, from: string): void {
    if (bytes.length > MAX_DATAGRAM_BYTES) {
      this.messenger.reject('oversized', from);
      return;
    }
    const message = this.messenger.openAndDecode(bytes, from);
    if (message === undefined) return;
    const { type, seq, records } = message;
    const sender = recipientAt(from, message.from);
    const subject = records[0];
    const needsSubject = type === 'pingReq' || type === 'verify';
    if (type === 'sync' || type === 'state' || type === 'watch' || (needsSubject && subject === undefined)) {
      this.messenger.reject('malformed', from);
      return;
    }
    if (message.to === ANYONE) {
      // Without rumors, as the asker may be a stranger to them.
      this.messenger.sendWithoutBroadcasts(sender, 'ack', seq);
      return;
    }
    const before = this.deps.table.get(message.from);
    this.#merge(message, 'rumor', from);
    if (before !== undefined && before.state !== 'alive') this.#notifyAccused(before, message);

    if (type === 'ping') this.messenger.send(sender, 'ack', seq);
    else if (type === 'ack' || type === 'nack') this.#pinger.handleAnswer(message);
    else if (type === 'pingReq' && subject) this.#pinger.relay(sender, seq, subject);
    else if (type === 'verify' && subject) this.#crashDetector.verify(subject);
    if (type === 'ack') this.#syncer.compareChecksum(message, from);
  }

  handleFrame(bytes: Buffer, from: string): Buffer | 'hold' | undefined {
    const message = this.messenger.openAndDecode(bytes, from);
    if (message === undefined) return undefined;
    if (message.type === 'watch') return 'hold';
    if (message.type === 'ping') return this.messenger.encodeAndSeal(message.from, 'ack');
    if (message.type !== 'sync') {
      this.messenger.reject('malformed', from);
      return undefined;
    }
    // Nothing can be sent to a connection's source port, so the sender's own record says where it is.
    const sender = message.records.find(({ id }) => id === message.from);
    this.#merge(message, 'sync', sender?.profile.gossip ?? from);
    return this.messenger.encodeAndSeal(message.from, 'state', 0, this.deps.table.all());
  }

  stop(): void {
    this.self.announceClose();
    this.messenger.close();
    this.#crashDetector.stop();
  }

  #merge(message: GossipMessage, origin: RecordOrigin, from: string): void {
    const { table } = this.deps;
    for (const record of message.records) {
      if (record.id !== table.self.id) this.#stateMachine.merge(record, origin, from);
      else if (this.self.refute(record, recipientAt(from, message.from), message.majority)) this.prober.adjustHealth(1);
    }
    const newPeers = this.#newPeers.splice(0);
    if (newPeers.length > 0 && this.messenger.joined) this.#listener.problem('join', null);
    if (table.peerCount > DIRECT_PEERS) return;
    // A peer that this node did not know has missed what it told the others directly.
    for (const peer of newPeers) this.messenger.send(peer, 'gossip', 0, [table.self]);
  }

  /** An accused node learns of it so that it can refute; one that has just come back, so that it counts the flap. */
  #notifyAccused(before: NodeRecord, message: GossipMessage): void {
    if (before.state === 'leave' || (before.state === 'suspect' && !this.deps.settings.lifeguard)) return;
    const back = this.deps.table.get(before.id)?.state === 'alive';
    // A refutation comes as `gossip`: were that answered in turn, two nodes could go on for ever.
    if (back ? before.state === 'faulty' : message.type !== 'gossip')
      this.messenger.send(before, 'gossip', 0, [before]);
  }

  #recordChanged(record: NodeRecord | undefined, previous: NodeRecord | undefined): void {
    if ([record, previous].some((one) => one && one.profile.role !== 'observer')) this.#listener.changed();
    if (record === undefined) return;
    if (isLive(record) && !(previous && isLive(previous))) this.#newPeers.push(record);
    this.#crashDetector.recordChanged(record);
    this.claim.recordChanged(record);
    const { state, incarnation, certain, profile } = record;
    if (state === previous?.state) return;
    this.deps.events.emit('state', {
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
