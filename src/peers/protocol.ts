import type { PeerRings } from '../admin/node-state.ts';
import { systemClock as clock } from '../common/clock.ts';
import { messageOf } from '../common/errors.ts';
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
import type { PeerAnswer, PeerMessage } from './endpoint.ts';

const QUESTION = '{"v":1}';
const QUESTION_TIME = 1000;
const MOST_ASKED = 32;
const ANSWERS_KEPT = 3000;
/** A plain service sees the question as a request, so it is asked seldom. */
const NOT_RINGHOP_KEPT = 600_000;
const MOST_WARNINGS = 1024;

export interface PeerProtocolDeps {
  answerAsk(ask: HandoffAsk, trusted: boolean): Promise<HandoffReply>;
  checksums(): Record<string, string>;
  isClosing(): boolean;
  /** Resolves once this node sends that member nothing more. */
  onClosing(name: string): Promise<void>;
}

/** What nodes say to each other over HTTP: handoff asks, which rings they have, and that they are closing. */
export class PeerProtocol implements HandoffNetwork {
  readonly #client: PeerClient;
  readonly #deps: PeerProtocolDeps;
  readonly #log: Log;
  readonly #warned = new Set<string>();
  /** When each of the members that were last surveyed turned out not to be ringhop. */
  #notRinghop = new Map<string, number>();
  #handoff = new Keyring([], HANDOFF_PURPOSE);
  #rings = this.#handoff;
  #closing = this.#handoff;
  #lastChecksums: { readonly at: number; readonly answers: Promise<PeerRings[]> } | undefined;

  constructor(client: PeerClient, deps: PeerProtocolDeps, log: Log) {
    this.#client = client;
    this.#deps = deps;
    this.#log = log;
  }

  setSecrets(secrets: readonly string[]): void {
    this.#handoff = new Keyring(secrets, HANDOFF_PURPOSE);
    this.#rings = new Keyring(secrets, 'rings');
    this.#closing = new Keyring(secrets, 'closing');
    this.#warned.clear();
  }

  send(address: string, ask: HandoffAsk, done: (outcome: AskResult) => void): () => void {
    const controller = new AbortController();
    void this.#ask(address, ask, controller.signal).then((outcome) => controller.signal.aborted || done(outcome));
    return () => controller.abort();
  }

  async answer(message: PeerMessage): Promise<PeerAnswer> {
    const hasSecret = this.#handoff.keys.length > 0;
    if (message.topic === 'rings') {
      if (hasSecret && !this.#rings.verify(message.body, message.proof)) return refusal(403, 'the secret is wrong');
      return { status: 200, body: JSON.stringify({ v: 1, rings: this.#deps.checksums() }), proof: '' };
    }
    if (message.topic === 'closing' || message.topic === 'status') {
      if (hasSecret && !this.#closing.verify(message.body, message.proof)) return refusal(403, 'the secret is wrong');
      const { v, name } = fieldsOf(message.body);
      if (v !== 1) return refusal(403, 'the message is not of version 1');
      if (message.topic === 'closing' && typeof name === 'string') await this.#deps.onClosing(name);
      return { status: 200, body: JSON.stringify({ v: 1, closing: this.#deps.isClosing() }), proof: '' };
    }
    if (message.topic !== 'handoff') return refusal(404, 'this node knows no such message');
    let ask: HandoffAsk;
    try {
      ask = decodeAsk(message, this.#handoff);
    } catch (error) {
      return refusal(403, messageOf(error));
    }
    return {
      status: 200,
      ...encodeHandoff(await this.#deps.answerAsk(ask, hasSecret || message.local), this.#handoff),
    };
  }

  /** Resolves when each has stopped sending to `name`, has turned out not to know the message, or `timeout` has passed. */
  async announceClosing(name: string, peers: readonly Pick<Member, 'address'>[], timeout: number): Promise<void> {
    const body = JSON.stringify({ v: 1, name });
    const notice = { body, proof: this.#closing.sign(body) };
    await Promise.allSettled(
      peers.map(({ address }) => this.#client.postToPeer(address, 'closing', notice, AbortSignal.timeout(timeout))),
    );
  }

  async statusOf(address: string): Promise<PortStatus> {
    const question = { body: QUESTION, proof: this.#closing.sign(QUESTION) };
    const answer = await this.#client
      .postToPeer(address, 'status', question, AbortSignal.timeout(QUESTION_TIME))
      .catch(() => undefined);
    if (answer === undefined) return 'unknown';
    if (answer === 'absent') return 'closed';
    return answer !== 'stranger' && fieldsOf(answer.body).closing === true ? 'closing' : 'open';
  }

  fetchRingChecksums(members: readonly Member[]): Promise<PeerRings[]> {
    const now = clock.now();
    if (this.#lastChecksums === undefined || now - this.#lastChecksums.at > ANSWERS_KEPT) {
      const question = { body: QUESTION, proof: this.#rings.sign(QUESTION) };
      const asked = members.slice(0, MOST_ASKED);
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

  async #ringsAt(address: string, question: SignedBody): Promise<Record<string, string> | undefined> {
    if (this.#notRinghop.has(address)) return undefined;
    const answer = await this.#client.postToPeer(address, 'rings', question, AbortSignal.timeout(QUESTION_TIME));
    if (answer === 'stranger') this.#notRinghop.set(address, clock.now());
    if (typeof answer === 'string' || answer.status !== 200) return undefined;
    const entries = Object.entries(JSON.parse(answer.body).rings).slice(0, 1000);
    return Object.fromEntries(entries.map(([ring, checksum]) => [ring.slice(0, 64), `${checksum}`.slice(0, 64)]));
  }

  async #ask(address: string, ask: HandoffAsk, signal: AbortSignal): Promise<AskResult> {
    const answer = await this.#client
      .postToPeer(address, 'handoff', encodeHandoff(ask, this.#handoff), signal)
      .catch(() => undefined);
    if (answer === undefined) return 'fault';
    if (answer === 'stranger') this.#warn(address, 'what listens there is not a ringhop node, so it is not waited for');
    if (typeof answer === 'string') return 'refused';
    try {
      if (answer.status !== 200) throw new Error(`it answered ${answer.status}: ${answer.body.slice(0, 200)}`);
      return decodeReply(answer, this.#handoff, ask);
    } catch (error) {
      this.#warn(address, messageOf(error));
      return 'fault';
    }
  }

  #warn(address: string, reason: string): void {
    if (this.#warned.has(address) || this.#warned.size === MOST_WARNINGS) return;
    this.#warned.add(address);
    this.#log.warn({ address, reason }, 'a member takes no part in handoff');
  }
}

function fieldsOf(json: string): Record<string, unknown> {
  try {
    return Object(JSON.parse(json));
  } catch {
    return {};
  }
}

function refusal(status: number, detail: string): PeerAnswer {
  return { status, body: JSON.stringify({ detail }), proof: '' };
}
