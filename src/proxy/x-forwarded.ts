import { canonicalIp } from '../common/address.ts';
import type { Config } from '../config/types.ts';
import type { DownstreamExchange } from '../http/downstream/exchange.ts';
import { TrustedProxies } from '../http/downstream/trusted-proxies.ts';
import { isKeyedByIp } from '../routing/key-sources/compile.ts';

const asWritten = (address: string): string => address;

/** Works out where a request came from, and says so in X-Forwarded-For, -Proto and -Host. */
export class XForwarded {
  readonly #trusted: TrustedProxies;
  /**
   * Peers must find the same key, and ringhop 0.1.0 takes an address as it is written. So the first node writes the
   * address in its one spelling, and the next takes a peer's spelling as it comes.
   */
  readonly #spellsForPeers: boolean;

  constructor({ trustedProxies, secret, routes }: Config) {
    this.#spellsForPeers = secret.length > 0 && isKeyedByIp(routes);
    this.#trusted = new TrustedProxies(trustedProxies);
  }

  /** Adds the three fields, and returns the client's address. `proven` means that a peer showed the secret. */
  addFields({ head, remote }: DownstreamExchange, proven: boolean): string {
    const { ip: reported, secure } = remote;
    // A socket reports the one spelling, but for the zone of a link-local address.
    const peerIp = reported.includes('%') ? canonicalIp(reported) : reported;
    const believed = proven || this.#trusted.has(peerIp);
    let earlier = (believed && head.forwardedFor) || undefined;
    if (earlier !== undefined && this.#spellsForPeers && !proven) earlier = this.#canonicalChain(earlier);
    // A hop between ringhop nodes is not recorded, so that the service sees the same whichever node was asked.
    const isPeer = head.forwarded !== undefined;
    const chain = earlier === undefined ? peerIp : isPeer ? earlier : `${earlier}, ${peerIp}`;
    const proto = (believed && head.forwardedProto) || (secure ? 'https' : 'http');
    const host = (believed && head.forwardedHost) || head.host;
    head.headers.push('x-forwarded-for', chain, 'x-forwarded-proto', proto);
    if (host) head.headers.push('x-forwarded-host', host);
    if (earlier === undefined) return peerIp;
    return this.#sinceClient(addressesIn(earlier), this.#spellsForPeers ? asWritten : canonicalIp)[0] ?? peerIp;
  }

  /** The client and the proxies after it. It is the nearest that is not trusted: any before it are only its word. */
  #sinceClient(addresses: readonly string[], spell: (address: string) => string): string[] {
    const passed: string[] = [];
    for (let at = addresses.length - 1; at >= 0; at--) {
      const address = spell(addresses[at] as string);
      passed.push(address);
      if (!this.#trusted.has(address)) break;
    }
    return passed.reverse();
  }

  #canonicalChain(chain: string): string | undefined {
    const addresses = addressesIn(chain);
    const known = this.#sinceClient(addresses, canonicalIp);
    return [...addresses.slice(0, addresses.length - known.length), ...known].join(', ') || undefined;
  }
}

/** A list may have empty elements (RFC 9110 §5.6.1.2). */
function addressesIn(chain: string): string[] {
  return chain
    .split(',')
    .map((address) => address.trim())
    .filter((address) => address !== '');
}
