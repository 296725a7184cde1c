import { systemClock as clock } from '../common/clock.ts';
import { messageOf } from '../common/errors.ts';
import { isCount, isText } from '../common/json-fields.ts';
import { Keyring } from '../common/keyring.ts';
import {
  type AskResult,
  decodeAsk,
  decodeReply,
  encodeHandoff,
  HANDOFF_PURPOSE,
  type HandoffAsk,
  type HandoffNetwork,
  type HandoffReply,
  type SignedBody,
} from '../ownership/handoff/messages.ts';
import type { Member } from '../ring/member.ts';
import type { Log } from '../telemetry/log.ts';
import type { PeerClient } from './client.ts';
import type { PortStatus } from './closing-members.ts';
import { fieldsOf, type PeerAnswer, type PeerMessage, refusal } from './endpoint.ts';

const QUESTION = '{"v":1}';
const QUESTION_TIME = 1000;
const MAX_ASKED_FOR_RINGS = 32;
const CHECKSUMS_KEPT = 3000;
/** A plain service sees the question as a request, so it is asked seldom. */
const NOT_RINGHOP_KEPT = 600_000;
const MOST_WARNINGS = 1024;

/** Which rings a peer has, so that an operator can see whether the cluster agrees. */
export interface PeerRings {
  readonly name: string;
  /** By ring name. Undefined for a member that did not answer, or is a plain service. */
  readonly checksums: Readonly<Record<string, string>> | undefined;
}

/** Where a key lingers, and since when, in ms since 1970. */
export interface LingeringPlace {
  readonly member: Pick<Member, 'name' | 'address'>;
  readonly since: number;
}

interface PeerProtocolDeps {
  readonly client: PeerClient;
  readonly log: Log;
  answerAsk(ask: HandoffAsk, trusted: boolean): Promise<HandoffReply>;
  checksums(): Record<string, string>;
  lingeringAt(ring: string, position: number): LingeringPlace | undefined;
  isClosing(): boolean;
  /** Resolves once this node sends that member nothing more. */
  onClosing(name: string): Promise<void>;
}

/** What nodes say to each other over HTTP: handoff asks, which rings they have and what lingers there, and that they are closing. */
export class PeerProtocol implements HandoffNetwork {
  readonly #deps: PeerProtocolDeps;
  /** Addresses, so that a peer that takes no part in handoff is logged once. */
  readonly #warned = new Set<string>();
  /** By address: when a member that was asked for its rings turned out not to be ringhop. */
  #notRinghop = new Map<string, number>();
  /** A keyring for each kind of message, so that the proof of one kind is no proof of another. */
  #handoffKeys = new Keyring([], HANDOFF_PURPOSE);
  #ringsKeys = this.#handoffKeys;
  #closingKeys = this.#handoffKeys;
  #lastChecksums: { readonly at: number; readonly answers: Promise<PeerRings[]> } | undefined;

  constructor(deps: PeerProtocolDeps) {
    this.#deps = deps;
  }

  setSecrets(secrets: readonly string[]): void {
    this.#handoffKeys = new Keyring(secrets, HANDOFF_PURPOSE);
    this.#ringsKeys = new Keyring(secrets, 'rings');
    this.#closingKeys = new Keyring(secrets, 'closing');
    this.#warned.clear();
  }

  send(address: string, ask: HandoffAsk, done: (result: AskResult) => void): () => void {
    const controller = new AbortController();
    void this.#ask(address, ask, controller.signal).then((result) => controller.signal.aborted || done(result));
    return () => controller.abort();
  }

  async answer(message: PeerMessage): Promise<PeerAnswer> {
    const hasSecret = this.#handoffKeys.keys.length > 0;
    if (message.topic === 'rings' || message.topic === 'lingering') {
      if (hasSecret && !this.#ringsKeys.verify(message.body, message.proof)) return refusal(403, 'the secret is wrong');
      const fields = message.topic === 'rings' ? { rings: this.#deps.checksums() } : this.#lingeringFor(message);
      return { status: 200, body: JSON.stringify({ v: 1, ...fields }), proof: '' };
    }
    if (message.topic === 'closing' || message.topic === 'status') {
      if (hasSecret && !this.#closingKeys.verify(message.body, message.proof))
        return refusal(403, 'the secret is wrong');
      const { v, name } = fieldsOf(message.body);
      if (v !== 1) return refusal(403, 'the message is not of version 1');
      if (message.topic === 'closing' && typeof name === 'string') await this.#deps.onClosing(name);
      return { status: 200, body: JSON.stringify({ v: 1, closing: this.#deps.isClosing() }), proof: '' };
    }
    if (message.topic !== 'handoff') return refusal(404, 'this node knows no such message');
    let ask: HandoffAsk;
    try {
      ask = decodeAsk(message, this.#handoffKeys);
    } catch (error) {
      return refusal(403, messageOf(error));
    }
    // With a secret the ask has proved it by now. Without one, only this machine is trusted.
    const reply = await this.#deps.answerAsk(ask, hasSecret || message.local);
    return { status: 200, ...encodeHandoff(reply, this.#handoffKeys) };
  }

  /** Resolves when each has stopped sending to `name`, has turned out not to know the message, or `timeout` has passed. */
  async announceClosing(name: string, peers: readonly Pick<Member, 'address'>[], timeout: number): Promise<void> {
    const body = JSON.stringify({ v: 1, name });
    const notice = { body, proof: this.#closingKeys.sign(body) };
    await Promise.allSettled(peers.map(({ address }) => this.#post(address, 'closing', notice, timeout)));
  }

  async statusOf(address: string): Promise<PortStatus> {
    const question = { body: QUESTION, proof: this.#closingKeys.sign(QUESTION) };
    const answer = await this.#post(address, 'status', question, QUESTION_TIME).catch(() => undefined);
    if (answer === undefined) return 'unknown';
    if (answer === 'unreachable') return 'closed';
    return answer !== 'not-ringhop' && fieldsOf(answer.body).closing === true ? 'closing' : 'open';
  }

  /** It is only shown to an operator, so a peer that does not answer counts as knowing of nothing. */
  async askWhereItLingers(address: string, ring: string, position: number): Promise<LingeringPlace | undefined> {
    const body = JSON.stringify({ v: 1, ring, position });
    const question = { body, proof: this.#ringsKeys.sign(body) };
    const answer = await this.#post(address, 'lingering', question, QUESTION_TIME).catch(() => undefined);
    if (typeof answer !== 'object') return undefined;
    const { name, address: at, since } = fieldsOf(answer.body);
    return isText(name) && isText(at) && isCount(since) ? { member: { name, address: at }, since } : undefined;
  }

  /** The answers are reused for a few seconds, so that polling the admin port does not load the peers. */
  fetchRingChecksums(members: readonly Member[]): Promise<PeerRings[]> {
    const now = clock.now();
    if (this.#lastChecksums === undefined || now - this.#lastChecksums.at > CHECKSUMS_KEPT) {
      const question = { body: QUESTION, proof: this.#ringsKeys.sign(QUESTION) };
      const asked = members.slice(0, MAX_ASKED_FOR_RINGS);
      const isCurrent = ([address, at]: [string, number]) =>
        now - at < NOT_RINGHOP_KEPT && asked.some((member) => member.address === address);
      this.#notRinghop = new Map([...this.#notRinghop].filter(isCurrent));
      const answers = asked.map(async ({ name, address }) => ({
        name,
        checksums: await this.#ringsAt(address, question).catch(() => undefined),
      }));
      this.#lastChecksums = { at: now, answers: Promise.all(answers) };
    }
    return this.#lastChecksums.answers;
  }

  #lingeringFor({ body }: PeerMessage): object | undefined {
    const { ring, position } = fieldsOf(body);
    const place = isText(ring) && isCount(position) ? this.#deps.lingeringAt(ring, position) : undefined;
    return place && { name: place.member.name, address: place.member.address, since: place.since };
  }

  async #ringsAt(address: string, question: SignedBody): Promise<Record<string, string> | undefined> {
    if (this.#notRinghop.has(address)) return undefined;
    const answer = await this.#post(address, 'rings', question, QUESTION_TIME);
    if (answer === 'not-ringhop') this.#notRinghop.set(address, clock.now());
    if (typeof answer === 'string' || answer.status !== 200) return undefined;
    const entries = Object.entries(JSON.parse(answer.body).rings).slice(0, 1000);
    return Object.fromEntries(entries.map(([ring, checksum]) => [ring.slice(0, 64), `${checksum}`.slice(0, 64)]));
  }

  async #ask(address: string, ask: HandoffAsk, signal: AbortSignal): Promise<AskResult> {
    const message = encodeHandoff(ask, this.#handoffKeys);
    const answer = await this.#deps.client.postToPeer(address, 'handoff', message, signal).catch(() => undefined);
    if (answer === undefined) return 'fault';
    if (answer === 'not-ringhop')
      this.#warn(address, 'what listens there is not a ringhop node, so it is not waited for');
    if (typeof answer === 'string') return 'refused';
    try {
      if (answer.status !== 200) throw new Error(`it answered ${answer.status}: ${answer.body.slice(0, 200)}`);
      return decodeReply(answer, this.#handoffKeys, ask);
    } catch (error) {
      this.#warn(address, messageOf(error));
      return 'fault';
    }
  }

  #post(address: string, topic: string, message: SignedBody, timeout: number) {
    return this.#deps.client.postToPeer(address, topic, message, AbortSignal.timeout(timeout));
  }

  #warn(address: string, reason: string): void {
    if (this.#warned.has(address) || this.#warned.size === MOST_WARNINGS) return;
    this.#warned.add(address);
    this.#deps.log.warn({ address, reason }, 'a member takes no part in handoff');
  }
}
