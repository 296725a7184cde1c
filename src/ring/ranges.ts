/** The integers from `first` to `last`, both included. */
export type Range = readonly [first: number, last: number];

/** An immutable set of integers. */
export class RangeSet {
  static readonly EMPTY: RangeSet = new RangeSet([]);

  /** Sorted; no two overlap or touch, so a set has one spelling. */
  readonly pairs: readonly Range[];

  private constructor(pairs: readonly Range[]) {
    this.pairs = pairs;
  }

  /** Takes ranges in any order, and merges those that overlap or touch. */
  static of(pairs: Iterable<Range>): RangeSet {
    const merged: [number, number][] = [];
    for (const [first, last] of [...pairs].sort((a, b) => a[0] - b[0])) {
      if (!Number.isSafeInteger(first) || !Number.isSafeInteger(last) || first > last) {
        throw new RangeError(`[${first}, ${last}] is not a range of integers from first to last`);
      }
      const open = merged.at(-1);
      if (open && first <= open[1] + 1) open[1] = Math.max(open[1], last);
      else merged.push([first, last]);
    }
    return new RangeSet(merged);
  }

  get isEmpty(): boolean {
    return this.pairs.length === 0;
  }

  /** How many integers it holds. */
  get count(): number {
    return this.pairs.reduce((sum, [first, last]) => sum + last - first + 1, 0);
  }

  has(n: number): boolean {
    const range = this.pairs[this.#firstReaching(n)];
    return range !== undefined && range[0] <= n;
  }

  union(other: RangeSet): RangeSet {
    if (other.isEmpty) return this;
    return this.isEmpty ? other : RangeSet.of(this.pairs.concat(other.pairs));
  }

  intersect(other: RangeSet): RangeSet {
    const common: Range[] = [];
    for (const [first, last] of this.pairs) {
      for (let i = other.#firstReaching(first); i < other.pairs.length; i++) {
        const [from, to] = other.pairs[i] as Range;
        if (from > last) break;
        common.push([Math.max(first, from), Math.min(last, to)]);
      }
    }
    return new RangeSet(common);
  }

  subtract(other: RangeSet): RangeSet {
    const rest: Range[] = [];
    for (const [first, last] of this.pairs) {
      let next = first;
      for (let i = other.#firstReaching(first); i < other.pairs.length; i++) {
        const [from, to] = other.pairs[i] as Range;
        if (from > last) break;
        if (from > next) rest.push([next, from - 1]);
        next = to + 1;
      }
      if (next <= last) rest.push([next, last]);
    }
    return new RangeSet(rest);
  }

  /** Splits it into groups. `runAt` gives a number's group, if it has one, and a number up to which that holds. */
  groupBy<Group>(runAt: (n: number) => readonly [group: Group | undefined, last: number]): Map<Group, RangeSet> {
    const groups = new Map<Group, Range[]>();
    for (const [first, last] of this.pairs) {
      for (let from = first; from <= last; ) {
        const [group, end] = runAt(from);
        const to = Math.min(end, last);
        if (group !== undefined && !groups.get(group)?.push([from, to])) groups.set(group, [[from, to]]);
        from = to + 1;
      }
    }
    return new Map([...groups].map(([group, pairs]) => [group, RangeSet.of(pairs)]));
  }

  /** At most `most` ranges that cover it: those past the limit are merged into one. */
  covering(most: number): readonly Range[] {
    const [overflow, last] = [this.pairs[most - 1], this.pairs.at(-1)];
    return overflow && last ? [...this.pairs.slice(0, most - 1), [overflow[0], last[1]]] : this.pairs;
  }

  equals(other: RangeSet): boolean {
    return (
      this.pairs.length === other.pairs.length &&
      this.pairs.every(([first, last], i) => first === other.pairs[i]?.[0] && last === other.pairs[i]?.[1])
    );
  }

  /** The index of the first range that ends at or after `n`. */
  #firstReaching(n: number): number {
    let low = 0;
    let high = this.pairs.length;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((this.pairs[middle] as Range)[1] < n) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
