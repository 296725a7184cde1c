import type { Clock } from '../../common/clock.ts';
import { Lingering } from '../../ring/lingering.ts';
import { RangeSet } from '../../ring/ranges.ts';
import type { HandoffClient } from './client.ts';
import type { HandoffAsk, LingeringNotice } from './messages.ts';
import type { NodeIdentity } from './own-ring-entry.ts';
import type { PeerDirectory } from './peer-directory.ts';

interface LingeringNoticesDeps {
  readonly clock: Clock;
  readonly self: NodeIdentity;
  readonly client: HandoffClient;
  readonly directory: PeerDirectory;
  /** Whether this member serves that position now. */
  serves(position: number): boolean;
  /** `atPeers` differs. */
  changed(): void;
}

interface NoticedPeer {
  readonly id: string;
  readonly lingering: Lingering;
  /** Abandons the ask that is under way, or the pause before the next. */
  stop?: () => void;
}

const NO_NOTICE: LingeringNotice = { id: '', groups: [] };
/** No peer has a notice with this id, so an ask with it brings the real one. */
const UNKNOWN_NOTICE: LingeringNotice = { id: 'unknown', groups: [] };
/** After this many asks in a row without an answer, a peer's keys are asked for in the ordinary way, with its timeout. */
const MOST_FAULTS = 2;

/**
 * Tells peers what lingers at this member, and keeps up with what lingers at them. A member that knows of it sends
 * those requests on, and does not ask for those keys. A notice that is late or lost is made up for by the next reply.
 */
export class LingeringNotices {
  /** What lingers at this member. */
  own = Lingering.NONE;
  readonly #deps: LingeringNoticesDeps;
  /** By address: the known peers at which something lingers. */
  readonly #peers = new Map<string, NoticedPeer>();
  #notice = NO_NOTICE;
  #space = '';
  #serial = 0;

  constructor(deps: LingeringNoticesDeps) {
    this.#deps = deps;
  }

  get atPeers(): Lingering {
    return Lingering.of([...this.#peers.values()].flatMap(({ lingering }) => lingering.groups));
  }

  /** Call for each view, once the directory has it. */
  setView(lingering: Lingering, space: string): void {
    const { self, directory } = this.#deps;
    const own = lingering.at(self.name);
    if (!this.own.hasSameGroups(own.groups)) {
      this.own = own;
      this.#notice = own.size === 0 ? NO_NOTICE : { id: `${self.instance}.${++this.#serial}`, groups: own.encode() };
    }
    for (const address of this.#peers.keys()) {
      if (space !== this.#space || !directory.knows(address)) this.#set(address, NO_NOTICE);
    }
    this.#space = space;
  }

  /** For an ask to that address. */
  idFrom(address: string): string {
    return this.#peers.get(address)?.id ?? '';
  }

  /** For the reply to an ask. */
  newsFor(ask: HandoffAsk): LingeringNotice | undefined {
    const notice = ask.space === this.#space ? this.#notice : NO_NOTICE;
    return notice.id === (ask.lingering ?? notice.id) ? undefined : notice;
  }

  /** `space` is that of the ask which it answers. */
  noteReply(address: string, notice: LingeringNotice | undefined, space: string): void {
    if (notice && space === this.#space && notice.id !== this.idFrom(address)) this.#set(address, notice);
  }

  /** The peer has said that keys linger there. */
  noteAnnouncement(address: string): void {
    if (!this.#peers.has(address)) this.#set(address, UNKNOWN_NOTICE);
  }

  close(): void {
    for (const peer of this.#peers.values()) peer.stop?.();
    this.#peers.clear();
  }

  #set(address: string, { id, groups }: LingeringNotice): void {
    const { self, serves, changed } = this.#deps;
    this.#peers.get(address)?.stop?.();
    this.#peers.delete(address);
    if (id !== '') {
      // The address that was asked is one that works from here.
      const claimed = Lingering.decode(groups.map((group) => ({ ...group, address })));
      const lingering = claimed.filter((position, { member }) => member.name !== self.name && !serves(position));
      const peer = { id, lingering };
      this.#peers.set(address, peer);
      // Either the notice is out of date, or the peer does not know that it was given up.
      this.#watch(address, peer, 0, claimed.filter(serves).ranges);
    }
    changed();
  }

  /** `taken` is what this member serves though the peer has it as lingering. The peer is told to let go of that. */
  #watch(address: string, peer: NoticedPeer, faults: number, taken = RangeSet.EMPTY): void {
    const { clock, client } = this.#deps;
    const timer = clock.after(client.backoff(faults + 1), () => {
      peer.stop = client.ask(address, taken, taken.isEmpty ? 'wait' : 'force', (result) => {
        if (this.#peers.get(address) !== peer) return;
        const inARow = result === 'fault' ? faults + 1 : 0;
        if (result === 'refused' || inARow === MOST_FAULTS) this.#set(address, NO_NOTICE);
        else this.#watch(address, peer, inARow, inARow > 0 ? taken : undefined);
      });
    });
    peer.stop = () => timer.cancel();
  }
}
