import { decodeLeb128, encodeLeb128 } from '../../common/leb128.ts';
import { firstAtOrAfter } from '../../ring/point-table.ts';
import { type Range, RangeSet } from '../../ring/ranges.ts';

const LAST_POSITION = 2 ** 32 - 1;

/** An epoch table as it travels. A position's epoch is `base` plus its version. */
export interface EncodedEpochs {
  readonly base: number;
  readonly table: string;
}

/** Collects runs in order, and merges neighbours that have one version. */
class RunList {
  readonly ends: number[] = [];
  readonly versions: number[] = [];

  add(end: number, version: number): void {
    const last = this.ends.length - 1;
    if (last >= 0 && this.versions[last] === version) this.ends[last] = end;
    else {
      this.ends.push(end);
      this.versions.push(version);
    }
  }
}

/**
 * For each position of a ring, the version of the assignment at which it last changed hands. It is immutable. Its loops
 * are plain, as they run too seldom to be compiled, and requests wait for them.
 */
export class EpochTable {
  /** A leader, its coordinator and its gate all need the same table, one after the other. */
  static #latest: { readonly text: string; readonly table: EpochTable } | undefined;
  /** Runs of positions with one version: the last position of each, and that version. */
  readonly #ends: Uint32Array;
  readonly #versions: readonly number[];

  private constructor({ ends, versions }: Pick<RunList, 'ends' | 'versions'>) {
    this.#ends = new Uint32Array(ends);
    this.#versions = versions;
  }

  static of(version: number): EpochTable {
    return new EpochTable({ ends: [LAST_POSITION], versions: [version] });
  }

  /** Throws for text that `encode` did not make. */
  static decode(text: string): EpochTable {
    if (EpochTable.#latest?.text === text) return EpochTable.#latest.table;
    const numbers = decodeLeb128(text) ?? damaged();
    const runs = new RunList();
    let end = -1;
    for (let at = 0; at < numbers.length; at += 2) {
      end += (numbers[at] as number) + 1;
      runs.add(end, numbers[at + 1] ?? damaged());
    }
    if (end !== LAST_POSITION) damaged();
    const table = new EpochTable(runs);
    EpochTable.#latest = { text, table };
    return table;
  }

  get runs(): number {
    return this.#ends.length;
  }

  versionAt(position: number): number {
    return this.#version(firstAtOrAfter(this.#ends, position));
  }

  /** The positions that have changed hands since that version. */
  above(version: number): RangeSet {
    const ranges: Range[] = [];
    for (let run = 0; run < this.#ends.length; run++) {
      if (this.#version(run) > version) ranges.push([this.#start(run), this.#end(run)]);
    }
    return RangeSet.of(ranges);
  }

  /** Splits ranges by their version. */
  split(ranges: RangeSet): Map<number, RangeSet> {
    return ranges.groupBy((position) => {
      const run = firstAtOrAfter(this.#ends, position);
      return [this.#version(run), this.#end(run)];
    });
  }

  /** A table in which these ranges have that version. */
  with({ pairs }: RangeSet, version: number): EpochTable {
    const runs = new RunList();
    let run = 0;
    let next = 0;
    const keepUpTo = (last: number): void => {
      while (next <= last) {
        while (this.#end(run) < next) run++;
        next = Math.min(this.#end(run), last) + 1;
        runs.add(next - 1, this.#version(run));
      }
    };
    for (const range of pairs) {
      keepUpTo(range[0] - 1);
      runs.add(range[1], version);
      next = range[1] + 1;
    }
    keepUpTo(LAST_POSITION);
    return new EpochTable(runs);
  }

  /** Raises the oldest versions, to `highest` at most, until `most` runs are left. Undefined if that is not enough. */
  shortened(most: number, highest: number): EpochTable | undefined {
    // Two runs merge once the floor has reached the higher of their versions.
    const merges = new Float64Array(this.runs - 1).map((_, run) =>
      Math.max(this.#version(run), this.#version(run + 1)),
    );
    const floor = merges.sort()[this.runs - most - 1] ?? 0;
    if (floor > highest) return undefined;
    const runs = new RunList();
    for (let run = 0; run < this.runs; run++) runs.add(this.#end(run), Math.max(this.#version(run), floor));
    return new EpochTable(runs);
  }

  /** Base64 of unsigned LEB128 numbers: for each run its length less one, then its version. */
  encode(): string {
    const numbers: number[] = [];
    for (let run = 0; run < this.#ends.length; run++)
      numbers.push(this.#end(run) - this.#start(run), this.#version(run));
    const text = encodeLeb128(numbers);
    EpochTable.#latest = { text, table: this };
    return text;
  }

  #start(run: number): number {
    return run === 0 ? 0 : this.#end(run - 1) + 1;
  }

  #end(run: number): number {
    return this.#ends[run] as number;
  }

  #version(run: number): number {
    return this.#versions[run] as number;
  }
}

function damaged(): never {
  throw new Error('its table of epochs is damaged');
}
