import { createHash } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { ALGORITHMS, type AlgorithmName } from './algorithms.ts';
import type { Key } from './key.ts';
import { Lingering } from './lingering.ts';
import { isSameMember, isSameService, type Member } from './member.ts';
import { compareText, HASHES, type Placement } from './placement.ts';
import { Points } from './points.ts';
import { RangeSet } from './ranges.ts';
import { Rendezvous } from './rendezvous.ts';
import { Shards } from './shards.ts';

/** With the members, all that decides placement. */
export interface RingSpec {
  readonly algorithm: AlgorithmName;
  /** For a member of weight 1. Default: 256 for ketama, 160 for nginx, 100 for ringpop. Rendezvous has none. */
  readonly vnodes?: number | undefined;
  /** Maps a key to one of this many fixed shards, and the shard to a member. */
  readonly shards?: number | undefined;
  /** Takes only the members that have all of these labels. */
  readonly select?: Readonly<Record<string, string>> | undefined;
}

/** Goes into every checksum. Placement is a format, and this is its version. */
const PLACEMENT_VERSION = 1;
/** Owners are kept in 16 bits. */
const MAX_MEMBERS = 65_535;

/**
 * An immutable snapshot of who owns which key. A key maps to a position, and the position to a member: the one that it
 * lingers at, or else the one that the algorithm places it on.
 */
export class Ring {
  readonly spec: RingSpec;
  /** The selected members, sorted by name. */
  readonly members: readonly Member[];
  /** Equal for two rings exactly when they give every key the same position. */
  readonly space: string;
  /** The number of positions: the shard count, else 2³². */
  readonly size: number;
  /** @internal */
  readonly lingering: Lingering;
  /** @internal This ring as it would be if nothing lingered. */
  readonly placed: Ring;
  readonly #hash: (key: Key) => number;
  /** A request's key is asked about twice in a row: for its owner, and at the gate. */
  #lastKey: Key | undefined;
  readonly #lastHash = new Uint32Array(1);
  readonly #shards: number | undefined;
  readonly #indexOfName = new Map<string, number>();
  /** By hash, and then by position, which differs where there are shards. An empty ring has neither. */
  readonly #unsharded: Placement | undefined;
  readonly #placement: Placement | undefined;
  #checksum: string | undefined;

  /** `previous` only saves work: the result is the same without it. */
  static build(spec: RingSpec, members: readonly Member[], previous?: Ring): Ring {
    checkSpec(spec);
    const selected = selectMembers(spec, members);
    checkMembers(selected.sort((a, b) => compareText(a.name, b.name)));
    const isSame =
      previous?.members.length === selected.length &&
      isDeepStrictEqual(spec, previous.spec) &&
      selected.every((member, index) => isSameMember(member, previous.members[index]));
    return isSame ? previous.placed : new Ring(spec, selected, previous);
  }

  /** With `lingering`, it is `previous` in all else. */
  private constructor(spec: RingSpec, members: readonly Member[], previous: Ring | undefined, lingering?: Lingering) {
    const { hash, hashName, points } = ALGORITHMS[spec.algorithm];
    this.spec = spec;
    this.members = members;
    this.space = spec.shards === undefined ? hashName : `${hashName}/${spec.shards}`;
    this.size = spec.shards ?? HASHES;
    this.lingering = lingering ?? Lingering.NONE;
    this.placed = (lingering && previous) ?? this;
    this.#hash = hash;
    this.#shards = spec.shards;
    for (const member of members) this.#indexOfName.set(member.name, this.#indexOfName.size);
    if (members.length === 0) return;
    if (this.placed !== this) {
      this.#unsharded = this.placed.#unsharded;
      this.#placement = this.placed.#placement;
      return;
    }

    const reusable = previous ? previous.#unsharded : undefined;
    const unsharded = points ? new Points(points, members, spec.vnodes, reusable) : new Rendezvous(members);
    this.#unsharded = unsharded;
    this.#placement =
      spec.shards === undefined
        ? unsharded
        : new Shards(unsharded, hash, spec.shards, members.length, previous ? previous.#placement : undefined);
  }

  /** @internal The same ring, but for what lingers on it. */
  withLingering(lingering: Lingering): Ring {
    if (lingering === this.lingering) return this;
    return lingering.size === 0 ? this.placed : new Ring(this.spec, this.members, this.placed, lingering);
  }

  /** Covers the spec, the addresses and all that decides placement, but not what lingers. */
  get checksum(): string {
    if (this.placed !== this) return this.placed.checksum;
    if (this.#checksum === undefined) {
      const { algorithm, vnodes, shards, select = {} } = this.spec;
      const { points } = ALGORITHMS[algorithm];
      const text = JSON.stringify([
        [PLACEMENT_VERSION, algorithm, points && (vnodes ?? points.vnodes), shards],
        Object.entries(select).sort(([a], [b]) => compareText(a, b)),
        this.members.map((member) => [member.name, member.address, member.weight, points?.label(member)]),
      ]);
      this.#checksum = createHash('sha256').update(text).digest('hex').slice(0, 16);
    }
    return this.#checksum;
  }

  /** @internal False for rendezvous without shards, where a member's keys are scattered one by one. */
  get hasRanges(): boolean {
    return this.spec.algorithm !== 'rendezvous' || this.#shards !== undefined;
  }

  /** @internal The members, and after them those that are off the ring and have keys lingering. */
  get owners(): readonly Member[] {
    const lingerers = this.lingering.groups.map(({ member }) => member);
    const others = lingerers.filter((member) => !isSameService(member, this.member(member.name)));
    return [...this.members, ...new Map(others.map((member) => [`${member.address} ${member.name}`, member])).values()];
  }

  member(name: string): Member | undefined {
    const index = this.#indexOfName.get(name);
    return index === undefined ? undefined : this.members[index];
  }

  /** The key's shard, or its 32-bit hash where there are no shards. */
  position(key: Key): number {
    if (key !== this.#lastKey) this.#lastHash[0] = this.#hash(key);
    this.#lastKey = key;
    const hash = this.#lastHash[0] as number;
    return this.#shards === undefined ? hash : hash % this.#shards;
  }

  ownerAt(position: number): Member | undefined {
    if (this.placed !== this) return this.#lingererAt(position) ?? this.placed.ownerAt(position);
    if (this.#placement === undefined || !(position >= 0 && position < this.size)) return undefined;
    return this.members[this.#placement.ownerAt(position)];
  }

  lookup(key: Key): Member | undefined {
    if (this.placed !== this) return this.ownerAt(this.position(key));
    return this.#placement && this.members[this.#placement.ownerAt(this.position(key))];
  }

  /** Up to `n` distinct members, the owner first. Each would own the key if those before it left. */
  lookupN(key: Key, n: number): Member[] {
    const lingerer = this.#lingererAt(this.position(key));
    if (lingerer && n >= 1) {
      return [lingerer, ...this.placed.lookupN(key, n).filter((member) => member !== lingerer)].slice(0, Math.floor(n));
    }
    const count = Math.min(Math.floor(n), this.members.length);
    if (this.#placement === undefined || !(count >= 1)) return [];
    return this.#placement.orderAt(this.position(key), count).map((index) => this.members[index] as Member);
  }

  /** The positions a member owns: none for an unknown name. Undefined for rendezvous without shards. */
  rangesOf(name: string): RangeSet | undefined {
    if (!this.hasRanges) return undefined;
    const index = this.#indexOfName.get(name);
    const placed = index === undefined ? RangeSet.EMPTY : RangeSet.of(this.#placement?.rangesOf?.(index) ?? []);
    return placed.subtract(this.lingering.ranges).union(this.lingering.at(name).ranges);
  }

  /** @internal Splits positions by their owner. The ring must have ranges. */
  byOwner(ranges: RangeSet): Map<Member, RangeSet> {
    const placement = this.#placement;
    const groups = ranges
      .subtract(this.lingering.ranges)
      .groupBy((position) => [
        this.ownerAt(position),
        placement ? (placement.endOfRun?.(position) ?? position) : HASHES,
      ]);
    for (const { member, positions } of this.lingering.groups) {
      const owner = [...groups.keys()].find((other) => isSameService(member, other)) ?? member;
      const part = ranges.intersect(RangeSet.ofEach(positions));
      if (!part.isEmpty) groups.set(owner, part.union(groups.get(owner) ?? RangeSet.EMPTY));
    }
    return groups;
  }

  /** Each member's part of the positions, from 0 to 1: exact, but for rendezvous without shards the expected part. */
  shares(): Map<string, number> {
    const shares = this.#placement?.shares() ?? [];
    return new Map(this.members.map((member, index) => [member.name, shares[index] as number]));
  }

  /** The ring's own entry for it, if there is one, as that has its weight and labels. */
  #lingererAt(position: number): Member | undefined {
    const member = this.lingering.groupAt(position)?.member;
    const listed = member && this.member(member.name);
    return member && isSameService(member, listed) ? listed : member;
  }
}

/** The members that have all the labels of `select`, in a new array. */
export function selectMembers({ select = {} }: RingSpec, members: readonly Member[]): Member[] {
  const wanted = Object.entries(select);
  return members.filter((member) => wanted.every(([label, value]) => member.labels[label] === value));
}

function checkSpec({ algorithm, vnodes, shards }: RingSpec): void {
  if (!Object.hasOwn(ALGORITHMS, algorithm)) {
    throw new RangeError(`${JSON.stringify(algorithm)} is not an algorithm: use ${Object.keys(ALGORITHMS).join(', ')}`);
  }
  for (const [name, value] of Object.entries({ vnodes, shards })) {
    if (value !== undefined && !(Number.isInteger(value) && value >= 1)) {
      throw new RangeError(`${name} must be a whole number from 1, not ${value}`);
    }
  }
}

function checkMembers(sorted: readonly Member[]): void {
  if (sorted.length > MAX_MEMBERS) throw new RangeError(`A ring holds ${MAX_MEMBERS} members, not ${sorted.length}`);
  sorted.forEach(({ name, weight }, index) => {
    if (name === sorted[index + 1]?.name) throw new RangeError(`Two members are named ${JSON.stringify(name)}`);
    if (!(weight > 0 && Number.isFinite(weight))) {
      throw new RangeError(`The weight of ${JSON.stringify(name)} must be a number above 0, not ${weight}`);
    }
  });
}
