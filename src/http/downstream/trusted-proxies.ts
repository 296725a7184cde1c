import { BlockList, isIP } from 'node:net';

const MAX_REMEMBERED = 1024;

/** The networks that are trusted to name a client's address, in X-Forwarded-For or a PROXY header. */
export class TrustedProxies {
  readonly #networks: BlockList | undefined;
  /** Asking a BlockList costs microseconds. */
  readonly #verdicts = new Map<string, boolean>();

  constructor(networks: readonly string[]) {
    if (networks.length > 0) this.#networks = new BlockList();
    for (const network of networks) {
      const [ip = '', bits] = network.split('/');
      const isV4 = isIP(ip) === 4;
      this.#networks?.addSubnet(ip, Number(bits ?? (isV4 ? 32 : 128)), isV4 ? 'ipv4' : 'ipv6');
    }
  }

  has(ip: string): boolean {
    if (this.#networks === undefined) return false;
    let verdict = this.#verdicts.get(ip);
    if (verdict === undefined) {
      const family = isIP(ip);
      if (family === 0) return false;
      verdict = this.#networks.check(ip, family === 4 ? 'ipv4' : 'ipv6');
      if (this.#verdicts.size === MAX_REMEMBERED) this.#verdicts.clear();
      // A slice of a head keeps all of that head alive; a copy does not.
      this.#verdicts.set(Buffer.from(ip).toString(), verdict);
    }
    return verdict;
  }
}
