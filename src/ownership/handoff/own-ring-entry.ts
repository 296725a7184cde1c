import type { Ring } from '../../ring/ring.ts';

export interface NodeIdentity {
  readonly name: string;
  /** Where peers reach this node. */
  readonly address: string;
  /** New with every process, such as a UUID. */
  readonly instance: string;
}

/**
 * Whether the ring's entry under this node's name is this node. A list may spell its address another way, so it is,
 * unless another process has been heard from at that address.
 */
export class OwnRingEntry {
  readonly #self: NodeIdentity;
  #listedAt: string | undefined;
  #rivalAt: string | undefined;

  constructor(self: NodeIdentity) {
    this.#self = self;
  }

  get isListed(): boolean {
    return this.#listedAt !== undefined && !this.isDisplaced;
  }

  get isDisplaced(): boolean {
    return this.#rivalAt !== undefined && this.#rivalAt === this.#listedAt;
  }

  setRing(ring: Ring): void {
    this.#listedAt = ring.member(this.#self.name)?.address;
  }

  /** `name` is known for an ask, not for a reply. */
  heard(address: string, instance: string, name?: string): void {
    const self = this.#self;
    if (address === self.address) return;
    if (instance === self.instance) {
      if (address === this.#rivalAt) this.#rivalAt = undefined;
    } else if (address === this.#listedAt || (name === self.name && !this.isDisplaced)) {
      this.#rivalAt = address;
    }
  }
}
