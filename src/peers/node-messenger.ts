import { randomUUID } from 'node:crypto';
import { codeOf, messageOf, RinghopError } from '../common/errors.ts';
import { Keyring } from '../common/keyring.ts';
import type { MessageFields, NodeAddress, NodeAnswer, NodeNetwork, NodeTopic } from '../outage/network.ts';
import type { PeerClient } from './client.ts';
import { fieldsOf, type PeerAnswer, type PeerMessage, refusal } from './endpoint.ts';

type Answerer = Parameters<NodeNetwork['serve']>[1];

const VERSION = 1;
/** Nothing listens on that port, or at that Unix socket. */
const REFUSED = new Set(['ECONNREFUSED', 'ENOENT']);
/** This machine cannot use that family of addresses. */
const UNUSABLE = new Set(['EADDRNOTAVAIL', 'EAFNOSUPPORT']);

/**
 * Carries messages between the processes that a store lists. Each names its recipient by an id that only the store's
 * readers know, and with a secret both the message and its answer prove it.
 */
export class NodeMessenger implements NodeNetwork {
  readonly id = randomUUID();
  readonly #client: PeerClient;
  readonly #answers = new Map<string, Answerer>();
  /** One for each direction, so that a message cannot be sent back as its own answer. */
  #messageKeys = new Keyring([], '');
  #answerKeys = this.#messageKeys;

  constructor(client: PeerClient) {
    this.#client = client;
  }

  setSecrets(secrets: readonly string[]): void {
    this.#messageKeys = new Keyring(secrets, 'node message');
    this.#answerKeys = new Keyring(secrets, 'node answer');
  }

  serve(topic: NodeTopic, answer: Answerer): void {
    this.#answers.set(topic, answer);
  }

  async call(to: NodeAddress, topic: NodeTopic, fields: MessageFields, timeout: number): Promise<NodeAnswer> {
    const nonce = randomUUID();
    const body = JSON.stringify({ v: VERSION, topic, nonce, from: this.id, to: to.id, ...fields });
    const message = { body, proof: this.#messageKeys.sign(body) };
    try {
      const answer = await this.#client.exchange(to.address, topic, message, AbortSignal.timeout(timeout));
      if (answer === 'not-ringhop') throw new Error('what listens there is not a ringhop node');
      if (answer.status !== 200) throw new Error(`it answered ${answer.status}: ${answer.body.slice(0, 200)}`);
      if (!proves(this.#answerKeys, answer)) throw new Error("its answer does not prove this node's secret");
      const answered = fieldsOf(answer.body);
      if (answered.v !== VERSION || answered.nonce !== nonce) throw new Error('its answer is to another message');
      return answered.misaddressed ? { failure: 'another process listens there', gone: true } : { fields: answered };
    } catch (error) {
      const cause = error instanceof RinghopError && error.code === 'unreachable' ? error.cause : undefined;
      const timedOut = error instanceof RinghopError && error.code === 'cancelled';
      const failure = timedOut ? `no answer within ${timeout} ms` : messageOf(cause ?? error);
      return { failure, gone: wasRefused(cause) };
    }
  }

  /** Undefined for a topic that this node does not serve. */
  answer(message: PeerMessage): Promise<PeerAnswer> | undefined {
    const answer = this.#answers.get(message.topic);
    return answer && this.#answer(message, answer);
  }

  async #answer(message: PeerMessage, answer: Answerer): Promise<PeerAnswer> {
    if (!proves(this.#messageKeys, message)) return refusal(403, 'the secret is wrong');
    const fields = fieldsOf(message.body);
    const { v, topic, nonce, from, to } = fields;
    if (v !== VERSION) return refusal(403, `the message is not of version ${VERSION}`);
    try {
      if (topic !== message.topic || !isId(nonce) || !isId(from)) throw new Error('the message is malformed');
      const body = JSON.stringify({
        v,
        nonce,
        ...(to === this.id ? await answer(from, fields) : { misaddressed: true }),
      });
      return { status: 200, body, proof: this.#answerKeys.sign(body) };
    } catch (error) {
      return refusal(403, messageOf(error));
    }
  }
}

/** A host name may have several addresses, and the process may run behind any that did not refuse. */
export function wasRefused(error: unknown): boolean {
  const errors: unknown[] = error instanceof AggregateError ? error.errors : [error];
  const codes = errors.map((each) => codeOf(each) ?? '').filter((code) => !UNUSABLE.has(code));
  return codes.length > 0 && codes.every((code) => REFUSED.has(code));
}

function proves(keyring: Keyring, { body, proof }: Pick<PeerMessage, 'body' | 'proof'>): boolean {
  return keyring.keys.length === 0 || keyring.verify(body, proof);
}

function isId(value: unknown): value is string {
  return typeof value === 'string' && value.length <= 64;
}
