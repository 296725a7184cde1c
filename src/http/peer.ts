import { isLoopback } from '../address.ts';
import { RinghopError } from '../errors.ts';
import { NO_HEADERS } from '../forward/headers.ts';
import type { Exchange } from './exchange.ts';
import { problemOf } from './problem.ts';

/** Nodes talk to each other under this path of their data port. It is never forwarded. */
export const PEER_PATH = '/.well-known/ringhop/';
/** On every message and every answer, so a web page cannot send one and a plain service cannot seem to answer. */
export const PROOF = 'x-ringhop-proof';
export const NO_PROOF = 'none';
export const MAX_PEER_BYTES = 4 * 1024 * 1024;

export interface PeerMessage {
  /** What follows PEER_PATH. */
  readonly topic: string;
  readonly body: string;
  readonly proof: string;
  /** It comes from a process on this machine, and not through a proxy. */
  readonly local: boolean;
}

export interface PeerAnswer {
  readonly status: number;
  readonly body: string;
  readonly proof: string;
}

/** Reads a peer's message from an exchange, and writes the answer. */
export function servePeer(exchange: Exchange, answer: (message: PeerMessage) => Promise<PeerAnswer>): void {
  const { head, body, target, method, remote } = exchange;
  const proof = head.get(PROOF);
  const send = (status: number, headers: readonly string[], bytes: Buffer): void => {
    body?.release();
    exchange.respond(status, '', [...headers]);
    if (method !== 'HEAD') exchange.write(bytes);
    exchange.end(NO_HEADERS);
  };
  const refuse = (error: RinghopError): void => {
    const problem = problemOf(error);
    send(error.status, [...problem.headers, PROOF, NO_PROOF], problem.body);
  };
  if (head.mistake !== undefined || method !== 'POST' || proof === undefined || body === undefined) {
    refuse(head.mistake ?? new RinghopError('forbidden', `${PEER_PATH} is for messages between ringhop nodes`));
    return;
  }
  body.gather(MAX_PEER_BYTES, (failure) => {
    if (failure !== undefined) return refuse(new RinghopError('body_too_large', 'the message cannot be read whole'));
    const local = isLoopback(remote.peerIp) && !remote.proxied && head.forwardedFor === undefined;
    answer({ topic: target.slice(PEER_PATH.length), body: `${body.whole()}`, proof, local }).then(
      (reply) => {
        const bytes = Buffer.from(reply.body);
        const fields = ['content-type', 'application/json', 'content-length', `${bytes.length}`];
        send(reply.status, [...fields, PROOF, reply.proof || NO_PROOF], bytes);
      },
      (cause) => refuse(new RinghopError('internal', 'the message could not be answered', { cause })),
    );
  });
}
