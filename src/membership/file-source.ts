import { readFile, stat } from 'node:fs/promises';
import { type Clock, systemClock } from '../common/clock.ts';
import { messageOf } from '../common/errors.ts';
import { pause } from '../common/waiting.ts';
import type { Member } from '../ring/member.ts';
import { allAlive, ListSource } from './list-source.ts';
import { checkReadable, parseMemberFile, unreadable } from './member-file.ts';

export interface FileOptions {
  readonly path: string;
  /** How often the file is read, and how long new content must stay the same. Default 1 s. */
  readonly interval?: number;
  readonly clock?: Clock;
}

interface FileSnapshot {
  readonly bytes: Buffer;
  readonly inode: number;
  readonly modified: number;
}

/** Intervals to wait when a file rewritten in place has lost members: a writer that stalls midway looks just so. */
const SHRINK_INTERVALS = 3;

/** A YAML or JSON list. It is polled by path, since change notices miss symlink swaps and network file systems. */
export class FileSource extends ListSource {
  readonly #path: string;
  readonly #interval: number;
  readonly #clock: Clock;
  #accepted: FileSnapshot | undefined;
  #latest: { readonly bytes: Buffer; intervals: number; judged: boolean } | undefined;

  constructor({ path, interval = 1000, clock = systemClock }: FileOptions) {
    super();
    this.#path = path;
    this.#interval = interval;
    this.#clock = clock;
  }

  /** Waits for a file that is missing or being written, but rejects one that is finished and wrong. */
  async start(): Promise<void> {
    const first = await this.#read();
    if (first !== undefined) {
      const age = Math.max(this.#clock.wall() - first.modified, 0);
      if (age < this.#interval) await pause(this.#clock, this.#interval - age, this.signal);
      const second = await this.#read();
      if (second?.bytes.equals(first.bytes)) this.#accept(second, parseMemberFile(this.#path, second.bytes));
    }
    void this.#poll();
  }

  async #poll(): Promise<void> {
    for (;;) {
      await pause(this.#clock, this.#interval, this.signal);
      if (this.signal.aborted) return;
      const reading = await this.#read();
      if (reading === undefined) this.#latest = undefined;
      else this.#acceptIfStable(reading);
    }
  }

  async #read(): Promise<FileSnapshot | undefined> {
    try {
      const stats = await stat(this.#path);
      checkReadable(stats);
      return { bytes: await readFile(this.#path), inode: stats.ino, modified: stats.mtimeMs };
    } catch (error) {
      this.report(unreadable(this.#path, error).message);
      return undefined;
    }
  }

  #acceptIfStable(reading: FileSnapshot): void {
    const latest = this.#latest;
    if (!latest?.bytes.equals(reading.bytes)) {
      this.#latest = { bytes: reading.bytes, intervals: 0, judged: false };
      return;
    }
    if (latest.judged) {
      if (this.#accepted?.bytes.equals(reading.bytes)) this.#accepted = reading;
      return;
    }
    try {
      const members = parseMemberFile(this.#path, reading.bytes);
      if (++latest.intervals < SHRINK_INTERVALS && this.#mayBeCutShort(reading, members)) return;
      this.#accept(reading, members);
    } catch (error) {
      latest.judged = true;
      this.report(messageOf(error));
    }
  }

  #mayBeCutShort(reading: FileSnapshot, members: readonly Member[]): boolean {
    if (reading.inode !== this.#accepted?.inode) return false;
    const addresses = new Set(members.map(({ address }) => address));
    const before = this.#accepted.bytes;
    const isPrefix =
      reading.bytes.length < before.length && reading.bytes.equals(before.subarray(0, reading.bytes.length));
    return isPrefix || this.members().some(({ address }) => !addresses.has(address));
  }

  #accept(reading: FileSnapshot, members: readonly Member[]): void {
    this.#accepted = reading;
    this.#latest = { bytes: reading.bytes, intervals: 0, judged: true };
    this.publish(allAlive(members));
    this.report(null);
  }
}
