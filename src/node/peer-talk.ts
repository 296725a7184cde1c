import type { PeerRings } from '../admin/state.ts';
import { systemClock as clock } from '../clock.ts';
import { messageOf } from '../errors.ts';
import type { PeerAnswer, PeerMessage } from '../http/peer.ts';
import { Keyring } from '../keyring.ts';
import { type Ask, HANDOFF_PURPOSE, openAsk, openReply, type Reply, type Sealed, seal } from '../ownership/messages.ts';
import type { HandoffNetwork, Outcome } from '../ownership/network.ts';
import type { Member } from '../ring/member.ts';
import type { Log } from '../telemetry/log.ts';
import type { PortStatus } from './closing-members.ts';
import type { Courier } from './courier.ts';

const QUESTION = '{"v":1}';
const QUESTION_TIME = 1000;
const MOST_ASKED = 32;
const ANSWERS_KEPT = 3000;
/** A plain service sees the question as a request, so it is asked seldom. */
const STRANGERS_KEPT = 600_000;
const MOST_WARNINGS = 1024;

export interface PeerTalkHost {
  answerAsk(ask: Ask, trusted: boolean): Promise<Reply>;
  checksums(): Record<string, string>;
  isClosing(): boolean;
  /** Resolves once this node sends that member nothing more. */
  onClosing(name: string): Promise<void>;
}

/** What nodes say to each other over HTTP: handoff asks, which rings they have, and that they are closing. */
export class PeerTalk implements HandoffNetwork {
  readonly #courier: Courier;
  readonly #host: PeerTalkHost;
  readonly #log: Log;
  readonly #warned = new Set<string>();
  /** When each of the members that were last surveyed turned out not to be ringhop. */
  #strangers = new Map<string, number>();
  #handoff = new Keyring([], HANDOFF_PURPOSE);
  #rings = this.#handoff;
  #closing = this.#handoff;
  #survey: { readonly at: number; readonly answers: Promise<PeerRings[]> } | undefined;

  constructor(courier: Courier, host: PeerTalkHost, log: Log) {
    this.#courier = courier;
    this.#host = host;
    this.#log = log;
  }

  setSecrets(secrets: readonly string[]): void {
    this.#handoff = new Keyring(secrets, HANDOFF_PURPOSE);
    this.#rings = new Keyring(secrets, 'rings');
    this.#closing = new Keyring(secrets, 'closing');
    this.#warned.clear();
  }

  send(address: string, ask: Ask, done: (outcome: Outcome) => void): () => void {
    const controller = new AbortController();
    void this.#ask(address, ask, controller.signal).then((outcome) => controller.signal.aborted || done(outcome));
    return () => controller.abort();
  }

  async answer(message: PeerMessage): Promise<PeerAnswer> {
    const hasSecret = this.#handoff.keys.length > 0;
    if (message.topic === 'rings') {
      if (hasSecret && !this.#rings.verify(message.body, message.proof)) return refusal(403, 'the secret is wrong');
      return { status: 200, body: JSON.stringify({ v: 1, rings: this.#host.checksums() }), proof: '' };
    }
    if (message.topic === 'closing' || message.topic === 'status') {
      if (hasSecret && !this.#closing.verify(message.body, message.proof)) return refusal(403, 'the secret is wrong');
      const { v, name } = fieldsOf(message.body);
      if (v !== 1) return refusal(403, 'the message is not of version 1');
      if (message.topic === 'closing' && typeof name === 'string') await this.#host.onClosing(name);
      return { status: 200, body: JSON.stringify({ v: 1, closing: this.#host.isClosing() }), proof: '' };
    }
    if (message.topic !== 'handoff') return refusal(404, 'this node knows no such message');
    let ask: Ask;
    try {
      ask = openAsk(message, this.#handoff);
    } catch (error) {
      return refusal(403, messageOf(error));
    }
    return { status: 200, ...seal(await this.#host.answerAsk(ask, hasSecret || message.local), this.#handoff) };
  }

  /** Resolves when each has stopped sending to `name`, has turned out not to know the message, or `timeout` has passed. */
  async announceClosing(name: string, peers: readonly Pick<Member, 'address'>[], timeout: number): Promise<void> {
    const body = JSON.stringify({ v: 1, name });
    const notice = { body, proof: this.#closing.sign(body) };
    await Promise.allSettled(
      peers.map(({ address }) => this.#courier.toPeer(address, 'closing', notice, AbortSignal.timeout(timeout))),
    );
  }

  async statusOf(address: string): Promise<PortStatus> {
    const question = { body: QUESTION, proof: this.#closing.sign(QUESTION) };
    const answer = await this.#courier
      .toPeer(address, 'status', question, AbortSignal.timeout(QUESTION_TIME))
      .catch(() => undefined);
    if (answer === undefined) return 'unknown';
    if (answer === 'absent') return 'closed';
    return answer !== 'stranger' && fieldsOf(answer.body).closing === true ? 'closing' : 'open';
  }

  survey(members: readonly Member[]): Promise<PeerRings[]> {
    const now = clock.now();
    if (this.#survey === undefined || now - this.#survey.at > ANSWERS_KEPT) {
      const question = { body: QUESTION, proof: this.#rings.sign(QUESTION) };
      const asked = members.slice(0, MOST_ASKED);
      const isCurrent = ([address, at]: [string, number]) =>
        now - at < STRANGERS_KEPT && asked.some((member) => member.address === address);
      this.#strangers = new Map([...this.#strangers].filter(isCurrent));
      const answers = asked.map(async ({ name, address }) => ({
        name,
        checksums: await this.#ringsAt(address, question).catch(() => undefined),
      }));
      this.#survey = { at: now, answers: Promise.all(answers) };
    }
    return this.#survey.answers;
  }

  async #ringsAt(address: string, question: Sealed): Promise<Record<string, string> | undefined> {
    if (this.#strangers.has(address)) return undefined;
    const answer = await this.#courier.toPeer(address, 'rings', question, AbortSignal.timeout(QUESTION_TIME));
    if (answer === 'stranger') this.#strangers.set(address, clock.now());
    if (typeof answer === 'string' || answer.status !== 200) return undefined;
    const entries = Object.entries(JSON.parse(answer.body).rings).slice(0, 1000);
    return Object.fromEntries(entries.map(([ring, checksum]) => [ring.slice(0, 64), `${checksum}`.slice(0, 64)]));
  }

  async #ask(address: string, ask: Ask, signal: AbortSignal): Promise<Outcome> {
    const answer = await this.#courier
      .toPeer(address, 'handoff', seal(ask, this.#handoff), signal)
      .catch(() => undefined);
    if (answer === undefined) return 'fault';
    if (answer === 'stranger') this.#warn(address, 'what listens there is not a ringhop node, so it is not waited for');
    if (typeof answer === 'string') return 'refused';
    try {
      if (answer.status !== 200) throw new Error(`it answered ${answer.status}: ${answer.body.slice(0, 200)}`);
      return openReply(answer, this.#handoff, ask);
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
