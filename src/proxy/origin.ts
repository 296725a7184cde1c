import { BlockList, isIP } from 'node:net';
import type { Exchange } from '../http/exchange.ts';

const MAX_REMEMBERED = 1024;

/** Works out where a request came from, and says so in X-Forwarded-For, -Proto and -Host. */
export class Origins {
  readonly #trusted: BlockList | undefined;
  /** Asking a BlockList costs microseconds. */
  readonly #verdicts = new Map<string, boolean>();

  constructor(trustedProxies: readonly string[]) {
    if (trustedProxies.length > 0) this.#trusted = new BlockList();
    for (const network of trustedProxies) {
      const [ip = '', bits] = network.split('/');
      const isV4 = isIP(ip) === 4;
      this.#trusted?.addSubnet(ip, Number(bits ?? (isV4 ? 32 : 128)), isV4 ? 'ipv4' : 'ipv6');
    }
  }

  /** Adds the three fields, and returns the client's address. `proven` means that a peer showed the secret. */
  declare({ head, peerIp, secure }: Exchange, proven: boolean): string {
    const believed = proven || this.#isTrusted(peerIp);
    const earlier = believed ? head.forwardedFor : undefined;
    // A hop between ringhop nodes is not recorded, so that the service sees the same whichever node was asked.
    const isPeer = head.forwarded !== undefined;
    const chain = earlier === undefined ? peerIp : isPeer ? earlier : `${earlier}, ${peerIp}`;
    const proto = (believed && head.forwardedProto) || (secure ? 'https' : 'http');
    const host = (believed && head.forwardedHost) || head.host;
    head.headers.push('x-forwarded-for', chain, 'x-forwarded-proto', proto);
    if (host) head.headers.push('x-forwarded-host', host);
    return earlier === undefined ? peerIp : this.#clientOf(chain);
  }

  /** The nearest address that is not a trusted proxy's: anything before it is only that client's word. */
  #clientOf(chain: string): string {
    if (!chain.includes(',')) return chain;
    const addresses = chain.split(',');
    return (addresses.findLast((address) => !this.#isTrusted(address.trim())) ?? (addresses[0] as string)).trim();
  }

  #isTrusted(ip: string): boolean {
    if (this.#trusted === undefined) return false;
    let verdict = this.#verdicts.get(ip);
    if (verdict === undefined) {
      const family = isIP(ip);
      if (family === 0) return false;
      verdict = this.#trusted.check(ip, family === 4 ? 'ipv4' : 'ipv6');
      if (this.#verdicts.size === MAX_REMEMBERED) this.#verdicts.clear();
      this.#verdicts.set(ip, verdict);
    }
    return verdict;
  }
}
