import type { Ring } from '../../ring/ring.ts';

/** How a member names itself in its asks. */
export interface NodeIdentity {
  readonly name: string;
  /** Where peers reach this node. */
  readonly address: string;
  /** New with every process, such as a UUID. */
  readonly instance: string;
}

/**
 * Tells whether the ring's entry under this node's name means this process, or another that has taken the name. The
 * address alone cannot tell, since a list may spell it another way. So the entry counts as this node's unless another
 * process has been heard from at the listed address.
 */
export class OwnRingEntry {
  readonly #self: NodeIdentity;
  /** The address that the ring gives for this node's name. */
  #listedAt: string | undefined;
  /** Where another process with this node's name has been heard from. */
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

  /** Call for every ask and reply. Only an ask has a `name`. */
  noteMessage(address: string, instance: string, name?: string): void {
    const self = this.#self;
    if (address === self.address) return;
    if (instance === self.instance) {
      if (address === this.#rivalAt) this.#rivalAt = undefined;
    } else if (address === this.#listedAt || (name === self.name && !this.isDisplaced)) {
      this.#rivalAt = address;
    }
  }
}
