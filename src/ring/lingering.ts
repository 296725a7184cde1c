import { isAddress, isCount, isMap, isText } from '../common/json-fields.ts';
import { decodeLeb128, encodeLeb128 } from '../common/leb128.ts';
import type { Member } from './member.ts';
import { HASHES } from './placement.ts';
import { RangeSet } from './ranges.ts';

/** The most positions that one node lets linger, on all its rings together. They then fit in a message or an assignment. */
export const MAX_LINGERING = 100_000;

/** The positions that one change left with one member. */
export interface LingeringGroup {
  readonly member: Member;
  /** When that was, in ms since 1970. */
  readonly since: number;
  /** In rising order. */
  readonly positions: readonly number[];
}

/** A Lingering as it travels. `positions` is LEB128 of the first, and then of each one's distance from the one before. */
export type EncodedLingering = readonly {
  readonly name: string;
  readonly address: string;
  readonly since: number;
  readonly positions: string;
}[];

/** The positions of a ring that stay with an earlier owner while they are in use. It is immutable. */
export class Lingering {
  static readonly NONE: Lingering = new Lingering([]);
  /** None is empty, and no two share a position. */
  readonly groups: readonly LingeringGroup[];
  readonly #byPosition = new Map<number, LingeringGroup>();
  #ranges: RangeSet | undefined;
  #encoded: EncodedLingering | undefined;

  private constructor(groups: readonly LingeringGroup[]) {
    this.groups = groups.flatMap((whole) => {
      const group = narrowed(whole, (position) => !this.#byPosition.has(position));
      for (const position of group.positions) this.#byPosition.set(position, group);
      return group.positions.length > 0 ? group : [];
    });
  }

  /** A position that two groups have stays in the first. */
  static of(groups: readonly LingeringGroup[]): Lingering {
    return groups.some(({ positions }) => positions.length > 0) ? new Lingering(groups) : Lingering.NONE;
  }

  /** Throws for what `isEncodedLingering` would refuse. */
  static decode(encoded: EncodedLingering = []): Lingering {
    return Lingering.of(
      encoded.map(({ name, address, since, positions: text }) => {
        const positions = decodePositions(text);
        if (positions === undefined) throw new Error('its lingering keys are damaged');
        return { member: { name, address, weight: 1, labels: {} }, since, positions };
      }),
    );
  }

  /** How many positions it has. */
  get size(): number {
    return this.#byPosition.size;
  }

  get positions(): number[] {
    return [...this.#byPosition.keys()];
  }

  get ranges(): RangeSet {
    this.#ranges ??= RangeSet.ofEach(this.#byPosition.keys());
    return this.#ranges;
  }

  groupAt(position: number): LingeringGroup | undefined {
    return this.#byPosition.get(position);
  }

  /** What lingers at the member of that name. */
  at(name: string): Lingering {
    return withGroups(
      this,
      this.groups.filter(({ member }) => member.name === name),
    );
  }

  /** The same object if it keeps everything. */
  filter(keeps: (position: number, group: LingeringGroup) => boolean): Lingering {
    return withGroups(
      this,
      this.groups.map((group) => narrowed(group, (position) => keeps(position, group))),
    );
  }

  /** The same object if there are none. A position that lingers already stays as it is. */
  concat(groups: readonly LingeringGroup[]): Lingering {
    return withGroups(this, [...this.groups, ...groups]);
  }

  /** Whether both are made of the very same groups, as they are after a `filter` that left those groups alone. */
  hasSameGroups(groups: readonly LingeringGroup[]): boolean {
    return groups.length === this.groups.length && groups.every((group, at) => group === this.groups[at]);
  }

  encode(): EncodedLingering {
    this.#encoded ??= this.groups.map(({ member: { name, address }, since, positions }) => {
      const distances = positions.map((position, at) => position - (positions[at - 1] ?? 0));
      return { name, address, since, positions: encodeLeb128(distances) };
    });
    return this.#encoded;
  }
}

function withGroups(lingering: Lingering, groups: readonly LingeringGroup[]): Lingering {
  return lingering.hasSameGroups(groups) ? lingering : Lingering.of(groups);
}

/** What lingers on each of these rings, by the ring's name. Undefined if nothing does. */
export function encodeLingering(
  rings: ReadonlyMap<string, { readonly lingering: Lingering }>,
): Record<string, EncodedLingering> | undefined {
  const some = [...rings].filter(([, { lingering }]) => lingering.size > 0);
  return some.length > 0
    ? Object.fromEntries(some.map(([name, { lingering }]) => [name, lingering.encode()]))
    : undefined;
}

/** Whether it is sound, and within the limit. */
export function isEncodedLingering(value: unknown): value is EncodedLingering {
  let count = 0;
  const isGroup = (group: unknown): boolean => {
    if (!(isMap(group) && isText(group.name) && isAddress(group.address) && isCount(group.since))) return false;
    const positions = typeof group.positions === 'string' ? decodePositions(group.positions) : undefined;
    count += positions?.length ?? 0;
    return positions !== undefined && count <= MAX_LINGERING;
  };
  return Array.isArray(value) && value.every(isGroup);
}

function decodePositions(text: string): number[] | undefined {
  let last = 0;
  const positions = decodeLeb128(text)?.map((distance) => {
    last += distance;
    return last;
  });
  return last < HASHES ? positions : undefined;
}

function narrowed(group: LingeringGroup, keeps: (position: number) => boolean): LingeringGroup {
  const positions = group.positions.filter(keeps);
  return positions.length === group.positions.length ? group : { ...group, positions };
}
