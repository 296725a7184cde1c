import { firstAtOrAfter } from '../../ring/point-table.ts';
import { type Range, RangeSet } from '../../ring/ranges.ts';

const LAST_POSITION = 2 ** 32 - 1;

/** An epoch table as it travels. A position's epoch is `base` plus its version. */
export interface EncodedEpochs {
  readonly base: number;
  readonly table: string;
}

/** For each position of a ring, the version of the assignment at which it last changed hands. It is immutable. */
export class EpochTable {
  /** Runs of positions with one version: the last position of each, and that version. The last run has no end. */
  readonly #ends: Uint32Array;
  readonly #versions: readonly number[];

  private constructor(runs: Iterable<readonly [end: number, version: number]>) {
    const ends: number[] = [];
    const versions: number[] = [];
    for (const [end, version] of runs) {
      if (version === versions.at(-1)) ends.pop();
      else versions.push(version);
      ends.push(end);
    }
    this.#ends = Uint32Array.from(ends);
    this.#versions = versions;
  }

  static of(version: number): EpochTable {
    return new EpochTable([[LAST_POSITION, version]]);
  }

  /** Throws for text that `encode` did not make. */
  static decode(text: string): EpochTable {
    const numbers: number[] = [];
    let [value, scale] = [0, 1];
    for (const byte of Buffer.from(text, 'base64')) {
      value += (byte & 127) * scale;
      scale *= 128;
      if (byte >= 128) continue;
      numbers.push(value);
      [value, scale] = [0, 1];
    }
    const runs: [number, number][] = [];
    let end = -1;
    for (let at = 0; at < numbers.length; at += 2) {
      end += (numbers[at] ?? 0) + 1;
      runs.push([end, numbers[at + 1] ?? Number.NaN]);
    }
    if (end !== LAST_POSITION || scale !== 1 || !runs.every(([, version]) => Number.isSafeInteger(version))) {
      throw new Error('its table of epochs is damaged');
    }
    return new EpochTable(runs);
  }

  get runs(): number {
    return this.#ends.length;
  }

  versionAt(position: number): number {
    return this.#versions[firstAtOrAfter(this.#ends, position)] as number;
  }

  /** The positions that have changed hands since that version. */
  above(version: number): RangeSet {
    return RangeSet.of([...this.#eachRun()].flatMap(([range, own]) => (own > version ? [range] : [])));
  }

  /** Splits ranges by their version. */
  split(ranges: RangeSet): Map<number, RangeSet> {
    return ranges.groupBy((position) => {
      const run = firstAtOrAfter(this.#ends, position);
      return [this.#versions[run] as number, this.#ends[run] as number];
    });
  }

  /** A table in which these ranges have that version. */
  with(ranges: RangeSet, version: number): EpochTable {
    const kept = this.split(RangeSet.of([[0, LAST_POSITION]]).subtract(ranges));
    const runs = [...kept, [version, ranges] as const].flatMap(([own, { pairs }]) =>
      pairs.map(([, last]) => [last, own] as const),
    );
    return new EpochTable(runs.sort(([a], [b]) => a - b));
  }

  /** Raises the oldest versions, to `highest` at most, until `most` runs are left. Undefined if that is not enough. */
  shortened(most: number, highest: number): EpochTable | undefined {
    // Two runs merge once the floor has reached the higher of their versions.
    const merges = this.#versions.slice(1).map((version, at) => Math.max(version, this.#versions[at] as number));
    const floor = merges.sort((a, b) => a - b)[this.runs - most - 1] ?? 0;
    if (floor > highest) return undefined;
    return new EpochTable([...this.#eachRun()].map(([[, last], version]) => [last, Math.max(version, floor)]));
  }

  /** Base64 of unsigned LEB128 numbers: for each run its length less one, then its version. */
  encode(): string {
    const bytes: number[] = [];
    for (const [[first, last], version] of this.#eachRun()) {
      for (let rest of [last - first, version]) {
        for (; rest >= 128; rest = Math.floor(rest / 128)) bytes.push(128 + (rest % 128));
        bytes.push(rest);
      }
    }
    return Buffer.from(bytes).toString('base64');
  }

  *#eachRun(): Iterable<[Range, number]> {
    let first = 0;
    for (const [run, last] of this.#ends.entries()) {
      yield [[first, last], this.#versions[run] as number];
      first = last + 1;
    }
  }
}
