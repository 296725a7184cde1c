import { RinghopError } from '../common/errors.ts';
import { Forwarder } from '../forward/forwarder.ts';
import type { HttpTransportOptions } from '../http/upstream/options.ts';
import { HttpTransport } from '../http/upstream/transport.ts';
import type { SignedBody } from '../ownership/handoff/messages.ts';
import { MAX_PEER_BYTES, NO_PROOF, PEER_PATH, type PeerAnswer, PROOF_HEADER } from './endpoint.ts';

/** The Forwarder's keys are addresses here. This one, which no address looks like, stands for the node's service. */
const OWN_SERVICE = 'own service';

/** Carries a node's own messages to its peers and its service, on connections apart from its clients' traffic. */
export class PeerClient {
  readonly #transport = new HttpTransport();
  readonly #forwarder = new Forwarder({
    whoAmI: () => OWN_SERVICE,
    lookup: (address) => ({ name: address, address, weight: 1, labels: {} }),
    transport: this.#transport,
    retry: { maxRetries: 0 },
    replyBytes: MAX_PEER_BYTES,
  });

  configure(options: HttpTransportOptions): void {
    this.#transport.configure({ ...options, connections: 0, streamIdleTimeout: 0 });
  }

  /** `not-ringhop`: something else answered. Rejects with a RinghopError if nothing did. */
  async exchange(
    address: string,
    topic: string,
    { body, proof }: SignedBody,
    signal: AbortSignal,
  ): Promise<PeerAnswer | 'not-ringhop'> {
    const headers = { 'content-type': 'application/json', [PROOF_HEADER]: proof || NO_PROOF };
    const reply = await this.#forwarder.forward(address, { path: PEER_PATH + topic, headers, body, signal });
    const { [PROOF_HEADER]: proven, 'proxy-status': proxy = '' } = reply.headers;
    if (proven === undefined && !`${proxy}`.startsWith('ringhop')) return 'not-ringhop';
    return { status: reply.status, body: `${reply.body}`, proof: `${proven}` };
  }

  /** Like `exchange`, but gives `unreachable` where no connection could be made. */
  postToPeer(...message: Parameters<PeerClient['exchange']>): Promise<PeerAnswer | 'unreachable' | 'not-ringhop'> {
    return this.exchange(...message).catch((error) => {
      if (error instanceof RinghopError && error.code === 'unreachable') return 'unreachable';
      throw error;
    });
  }

  /** Posts to the node's own service, or to the one at `address`. Rejects unless it answers with a 2xx. */
  async postToService(path: string, message: unknown, signal: AbortSignal, address = OWN_SERVICE): Promise<void> {
    const request = { path, headers: { 'content-type': 'application/json' }, body: JSON.stringify(message), signal };
    // The caller's signal is the only limit.
    const { status } = await this.#forwarder.forward(address, { ...request, timeout: Number.MAX_SAFE_INTEGER });
    if (status < 200 || status > 299) throw new Error(`POST ${path} answered ${status}`);
  }

  close(): void {
    this.#transport.destroy();
  }
}
