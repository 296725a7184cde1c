import { isLoopback } from '../common/address.ts';
import { RinghopError } from '../common/errors.ts';
import { NO_HEADERS } from '../common/fields.ts';
import type { DownstreamExchange } from '../http/downstream/exchange.ts';
import { problemOf } from '../http/problem.ts';

/** Nodes talk to each other under this path of their data port. It is never forwarded. */
export const PEER_PATH = '/.well-known/ringhop/';
/** On every message and every answer, so a web page cannot send one and a plain service cannot seem to answer. */
export const PROOF_HEADER = 'x-ringhop-proof';
/** The value of that header where there is nothing to sign with. */
export const NO_PROOF = 'none';
/** Of the body of a message or an answer. */
export const MAX_PEER_BYTES = 4 * 1024 * 1024;

/** A request from another node. It is plain JSON, so that a worker can pass it to the primary. */
export interface PeerMessage {
  /** What follows PEER_PATH. */
  readonly topic: string;
  readonly body: string;
  readonly proof: string;
  /** It comes from a process on this machine, and not through a proxy. */
  readonly local: boolean;
}

/** An HTTP status and a JSON body. `proof` is empty if the body is not signed. */
export interface PeerAnswer {
  readonly status: number;
  readonly body: string;
  readonly proof: string;
}

/** Reads a peer's message from an exchange, and writes the answer. */
export function servePeer(exchange: DownstreamExchange, answer: (message: PeerMessage) => Promise<PeerAnswer>): void {
  const { head, body, target, method, remote } = exchange;
  const proof = head.get(PROOF_HEADER);
  const send = (status: number, headers: readonly string[], bytes: Buffer): void => {
    body?.release();
    exchange.respond(status, '', [...headers]);
    if (method !== 'HEAD') exchange.write(bytes);
    exchange.end(NO_HEADERS);
  };
  const refuse = (error: RinghopError): void => {
    const problem = problemOf(error);
    send(error.status, [...problem.headers, PROOF_HEADER, NO_PROOF], problem.body);
  };
  if (head.refusal !== undefined || method !== 'POST' || proof === undefined || body === undefined) {
    refuse(head.refusal ?? new RinghopError('forbidden', `${PEER_PATH} is for messages between ringhop nodes`));
    return;
  }
  body.gather(MAX_PEER_BYTES, (failure) => {
    if (failure !== undefined) return refuse(new RinghopError('body_too_large', 'the message cannot be read whole'));
    const local = isLoopback(remote.ip) && !remote.proxied && head.forwardedFor === undefined;
    answer({ topic: target.slice(PEER_PATH.length), body: `${body.whole()}`, proof, local }).then(
      (reply) => {
        const bytes = Buffer.from(reply.body);
        const fields = ['content-type', 'application/json', 'content-length', `${bytes.length}`];
        send(reply.status, [...fields, PROOF_HEADER, reply.proof || NO_PROOF], bytes);
      },
      (cause) => refuse(new RinghopError('internal', 'the message could not be answered', { cause })),
    );
  });
}

/** The fields of a JSON body, or none if it is not JSON. */
export function fieldsOf(json: string): Record<string, unknown> {
  try {
    return Object(JSON.parse(json));
  } catch {
    return {};
  }
}

/** The answer to a message that is not acted on. */
export function refusal(status: number, detail: string): PeerAnswer {
  return { status, body: JSON.stringify({ detail }), proof: '' };
}
