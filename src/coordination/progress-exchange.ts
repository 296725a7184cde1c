import type { Clock, Timer } from '../common/clock.ts';
import { messageOf } from '../common/errors.ts';
import type { MessageFields, NodeAddress, NodeNetwork } from '../outage/network.ts';
import { answerTimeout } from '../outage/timing.ts';
import { type Assignment, isLater } from './assignment.ts';
import { decodeProgress, encodeProgress, type Progress } from './progress-message.ts';
import { decodeAssignment, encodeAssignment } from './records.ts';

interface ProgressExchangeDeps {
  readonly clock: Clock;
  readonly network: NodeNetwork;
  readonly ttl: number;
  /** What this gateway has taken up, and where it stands. Undefined until it has an assignment. */
  own(): { readonly assignment: Assignment; readonly progress: Progress } | undefined;
  /** From a gateway that follows the same assignment. */
  onProgress(id: string, progress: Progress): void;
  /** A peer has passed on a version that may be later than this gateway's. */
  onAssignment(assignment: Assignment): void;
  /** `failure` is undefined if the message got through. */
  onResult(id: string, failure: string | undefined): void;
  /** Follows any of the three. */
  changed(): void;
}

/** A version usually comes from the store within this many ms of a peer speaking of it. */
const CATCH_UP_TIME = 50;

/**
 * Tells other gateways where this one stands, and learns the same of them. This is the quick way for a move, and the only
 * one while the store is down, so a gateway that has missed a version gets it from a peer.
 */
export class ProgressExchange {
  readonly #deps: ProgressExchangeDeps;
  /** By id, for each peer with a message under way: whether another must follow. */
  readonly #sending = new Map<string, boolean>();
  #catchUp: Timer | undefined;
  #closed = false;

  constructor(deps: ProgressExchangeDeps) {
    this.#deps = deps;
    deps.network.serve('progress', (from, fields) => this.#answer(from, fields));
  }

  /** Sends the latest progress, at once or as soon as the last message to that peer is over. */
  send(peer: NodeAddress): void {
    if (this.#sending.has(peer.id)) this.#sending.set(peer.id, true);
    else void this.#keepSending(peer);
  }

  close(): void {
    this.#closed = true;
    this.#catchUp?.cancel();
  }

  async #keepSending(peer: NodeAddress): Promise<void> {
    do {
      this.#sending.set(peer.id, false);
      await this.#exchange(peer, false);
    } while (this.#sending.get(peer.id));
    this.#sending.delete(peer.id);
  }

  async #exchange(peer: NodeAddress, wantsAssignment: boolean): Promise<void> {
    const { network, ttl, own, onAssignment, onResult, changed } = this.#deps;
    const progress = own()?.progress;
    if (progress === undefined || this.#closed) return;
    const message = { ...encodeProgress(progress), wantsAssignment };
    const answer = await network.call(peer, 'progress', message, answerTimeout(ttl));
    if (this.#closed) return;
    try {
      if ('failure' in answer) throw new Error(answer.failure);
      const { assignment } = answer.fields;
      if (typeof assignment === 'string') {
        onAssignment(decodeAssignment(assignment));
        changed();
      }
      this.#receive(peer, decodeProgress(answer.fields));
      onResult(peer.id, undefined);
    } catch (error) {
      onResult(peer.id, messageOf(error));
    }
    changed();
  }

  #answer(id: string, fields: MessageFields): MessageFields {
    const theirs = decodeProgress(fields);
    if (!this.#closed) this.#receive({ id, address: theirs.address }, theirs);
    this.#deps.changed();
    const own = this.#closed ? undefined : this.#deps.own();
    if (own === undefined) throw new Error('this gateway has no assignment');
    const isAhead = fields.wantsAssignment === true && isLater(own.assignment, theirs);
    return { ...encodeProgress(own.progress), ...(isAhead && { assignment: encodeAssignment(own.assignment) }) };
  }

  #receive(peer: NodeAddress, theirs: Progress): void {
    const { clock, own, onProgress } = this.#deps;
    const isBehind = (): boolean => {
      const assignment = own()?.assignment;
      return assignment?.id === theirs.follows && isLater(theirs, assignment);
    };
    if (own()?.assignment.id !== theirs.follows) return;
    onProgress(peer.id, theirs);
    if (!isBehind()) return;
    this.#catchUp ??= clock.after(CATCH_UP_TIME, async () => {
      if (isBehind()) await this.#exchange(peer, true);
      this.#catchUp = undefined;
    });
  }
}
