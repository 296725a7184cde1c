import { ANYONE, type GossipMessage } from './codec.ts';
import { CrashDetector } from './crash-detector.ts';
import { FullSyncer } from './full-syncer.ts';
import type { GossipDeps } from './gossip-deps.ts';
import { Joiner } from './joiner.ts';
import { initialRecord, LocalSwimNode } from './local-node.ts';
import { DIRECT_PEERS, Messenger, recipientAt } from './messenger.ts';
import { NameClaim } from './name-claim.ts';
import { NodeTable } from './node-table.ts';
import { Pinger } from './pinger.ts';
import { Prober } from './prober.ts';
import { isLive, type NodeRecord, withState } from './record.ts';
import { NodeStateMachine, type RecordOrigin } from './state-machine.ts';
import type { SwimDeps } from './swim-deps.ts';
import { MAX_DATAGRAM_BYTES } from './transport.ts';

/** @internal Wires the parts of one node together, and hands each message to the part it is for. */
export class SwimProtocol {
  readonly deps: SwimDeps;
  readonly localNode: LocalSwimNode;
  readonly nameClaim: NameClaim;
  readonly prober: Prober;
  readonly #stateMachine: NodeStateMachine;
  readonly #crashDetector: CrashDetector;
  readonly #syncer: FullSyncer;
  /** Peers that the message being merged has brought or brought back. */
  readonly #newPeers: NodeRecord[] = [];

  /** `address` is where peers reach this node. Probing starts at once. */
  constructor(base: GossipDeps, address: string) {
    const table = new NodeTable(initialRecord(base, address), base.random);
    const messenger = new Messenger(base, table);
    const deps = { ...base, table, messenger, pinger: new Pinger(base, messenger) };
    this.deps = deps;
    this.#stateMachine = new NodeStateMachine(deps, (record, previous) => this.#recordChanged(record, previous));
    this.#crashDetector = new CrashDetector(deps, this.#stateMachine);
    this.#syncer = new FullSyncer(deps, (message, origin, from) => this.#merge(message, origin, from));
    this.localNode = new LocalSwimNode(deps);
    this.nameClaim = new NameClaim(deps, this.#stateMachine, this.localNode);
    this.prober = new Prober(deps, {
      silent: (target) => this.#stateMachine.suspect(target),
      gone: (target) => this.#crashDetector.report(target),
    });
  }

  /** Gives the number of nodes contacted. */
  async join(): Promise<number> {
    const joiner = new Joiner(this.deps, this.#syncer);
    const contacted = await joiner.join();
    this.deps.messenger.joined = true;
    this.#syncer.healPartitions(() => joiner.seeds.addresses);
    return contacted;
  }

  /** Turns the faulty processes of that name into tombstones. Says whether there were any. */
  forget(name: string): boolean {
    const faulty = this.deps.table.faulty().filter(({ profile }) => profile.name === name);
    for (const tombstone of faulty.map((record) => withState(record, 'tombstone'))) {
      this.#stateMachine.declare(tombstone);
      this.deps.messenger.sendToPeers(tombstone);
    }
    return faulty.length > 0;
  }

  handleDatagram(bytes: Buffer, from: string): void {
    const { table, messenger, pinger, transport } = this.deps;
    if (bytes.length > MAX_DATAGRAM_BYTES) {
      messenger.reject('oversized', from);
      return;
    }
    const message = messenger.openAndDecode(bytes, from);
    if (message === undefined) return;
    const { type, seq, records } = message;
    const sender = recipientAt(from, message.from);
    const subject = records[0];
    const needsSubject = type === 'pingReq' || type === 'verify';
    if (type === 'sync' || type === 'state' || type === 'watch' || (needsSubject && subject === undefined)) {
      messenger.reject('malformed', from);
      return;
    }
    if (message.to === ANYONE) {
      // No broadcasts go with this ack, since the sender may not be in the cluster.
      transport.send(from, messenger.encodeAndSeal(message.from, 'ack', seq));
      return;
    }
    const before = table.get(message.from);
    this.#merge(message, 'rumor', from);
    if (before !== undefined && before.state !== 'alive') this.#notifyAccused(before, message);

    if (type === 'ping') messenger.send(sender, 'ack', seq);
    else if (type === 'ack' || type === 'nack') pinger.handleAnswer(message);
    else if (type === 'pingReq' && subject) pinger.relay(sender, seq, subject);
    else if (type === 'verify' && subject) this.#crashDetector.verify(subject);
    if (type === 'ack') this.#syncer.compareChecksum(message, from);
  }

  handleFrame(bytes: Buffer, from: string): Buffer | 'hold' | undefined {
    const { table, messenger } = this.deps;
    const message = messenger.openAndDecode(bytes, from);
    if (message === undefined) return undefined;
    if (message.type === 'watch') return 'hold';
    if (message.type === 'ping') return messenger.encodeAndSeal(message.from, 'ack');
    if (message.type !== 'sync') {
      messenger.reject('malformed', from);
      return undefined;
    }
    // Nothing can be sent to a connection's source port, so the sender's own record says where it is.
    const sender = message.records.find(({ id }) => id === message.from);
    this.#merge(message, 'sync', sender?.profile.gossip ?? from);
    return messenger.encodeAndSeal(message.from, 'state', 0, table.all());
  }

  stop(): void {
    this.localNode.announceClose();
    this.deps.messenger.close();
    this.#crashDetector.stop();
  }

  #merge(message: GossipMessage, origin: RecordOrigin, from: string): void {
    const { table, messenger, listener } = this.deps;
    const sender = recipientAt(from, message.from);
    for (const record of message.records) {
      if (record.id !== table.self.id) this.#stateMachine.merge(record, origin, from);
      else if (this.localNode.refute(record, sender, message.majority)) this.prober.adjustHealth(1);
    }
    const newPeers = this.#newPeers.splice(0);
    if (newPeers.length > 0 && messenger.joined) listener.problem('join', null);
    if (table.peerCount > DIRECT_PEERS) return;
    // A peer that this node did not know has missed what it told the others directly.
    for (const peer of newPeers) messenger.sendRecord(peer, table.self);
  }

  /** Tells a sender that it is accused, so that it can refute; or that it was faulty, so that it counts the flap. */
  #notifyAccused(before: NodeRecord, message: GossipMessage): void {
    const { table, messenger, settings } = this.deps;
    if (before.state === 'leave' || (before.state === 'suspect' && !settings.lifeguard)) return;
    const back = table.get(before.id)?.state === 'alive';
    // A refutation comes as `gossip`: were that answered in turn, two nodes could go on for ever.
    if (back ? before.state === 'faulty' : message.type !== 'gossip') messenger.sendRecord(before, before);
  }

  #recordChanged(record: NodeRecord | undefined, previous: NodeRecord | undefined): void {
    if ([record, previous].some((one) => one && one.profile.role !== 'observer')) this.deps.listener.changed();
    if (record === undefined) return;
    if (isLive(record) && !(previous && isLive(previous))) this.#newPeers.push(record);
    this.#crashDetector.recordChanged(record);
    this.nameClaim.recordChanged(record);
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
