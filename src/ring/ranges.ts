/** The integers from `first` to `last`, both included. */
export type Range = readonly [first: number, last: number];

/**
 * An immutable set of integers. Its loops read a range by index and do not destructure it, which is several times slower
 * in code that runs too seldom to be compiled, and held requests wait for them.
 */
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
    let open: [number, number] | undefined;
    for (const range of [...pairs].sort((a, b) => a[0] - b[0])) {
      const first = range[0];
      const last = range[1];
      if (!Number.isSafeInteger(first) || !Number.isSafeInteger(last) || first > last) {
        throw new RangeError(`[${first}, ${last}] is not a range of integers from first to last`);
      }
      if (open && first <= open[1] + 1) open[1] = Math.max(open[1], last);
      else {
        open = [first, last];
        merged.push(open);
      }
    }
    return new RangeSet(merged);
  }

  /** Of single integers. */
  static ofEach(integers: Iterable<number>): RangeSet {
    return RangeSet.of(Array.from(integers, (n): Range => [n, n]));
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
    if (other.pairs.length < this.pairs.length) return other.intersect(this);
    const common: Range[] = [];
    for (const own of this.pairs) {
      for (let i = other.#firstReaching(own[0]); i < other.pairs.length; i++) {
        const theirs = other.pairs[i] as Range;
        if (theirs[0] > own[1]) break;
        common.push([Math.max(own[0], theirs[0]), Math.min(own[1], theirs[1])]);
      }
    }
    return new RangeSet(common);
  }

  subtract(other: RangeSet): RangeSet {
    if (other.isEmpty) return this;
    const rest: Range[] = [];
    for (const own of this.pairs) {
      const last = own[1];
      let next = own[0];
      for (let i = other.#firstReaching(next); i < other.pairs.length; i++) {
        const theirs = other.pairs[i] as Range;
        if (theirs[0] > last) break;
        if (theirs[0] > next) rest.push([next, theirs[0] - 1]);
        next = theirs[1] + 1;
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
