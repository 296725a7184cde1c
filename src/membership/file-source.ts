import { readFile, stat } from 'node:fs/promises';
import { type Clock, systemClock } from '../common/clock.ts';
import { messageOf } from '../common/errors.ts';
import { pause } from '../common/waiting.ts';
import type { Member } from '../ring/member.ts';
import type { Parsed } from '../settings/setting.ts';
import { allAlive, ListSource } from './list-source.ts';
import { checkReadable, parseMemberFile, unreadableError } from './member-file.ts';
import type { fileSettings } from './source-settings.ts';

/** New content must also stay the same for `interval` before it is taken. */
interface FileOptions extends Parsed<typeof fileSettings> {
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
  /** The content that the current list came from. */
  #accepted: FileSnapshot | undefined;
  /** The content last read, for how many intervals it has stayed, and whether it has been accepted or refused. */
  #latest: { readonly bytes: Buffer; intervals: number; decided: boolean } | undefined;

  constructor({ path, interval, clock = systemClock }: FileOptions) {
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
      const snapshot = await this.#read();
      if (snapshot === undefined) this.#latest = undefined;
      else this.#acceptIfStable(snapshot);
    }
  }

  async #read(): Promise<FileSnapshot | undefined> {
    try {
      const stats = await stat(this.#path);
      checkReadable(stats);
      return { bytes: await readFile(this.#path), inode: stats.ino, modified: stats.mtimeMs };
    } catch (error) {
      this.report(unreadableError(this.#path, error).message);
      return undefined;
    }
  }

  #acceptIfStable(snapshot: FileSnapshot): void {
    const latest = this.#latest;
    if (!latest?.bytes.equals(snapshot.bytes)) {
      this.#latest = { bytes: snapshot.bytes, intervals: 0, decided: false };
      return;
    }
    if (latest.decided) {
      if (this.#accepted?.bytes.equals(snapshot.bytes)) this.#accepted = snapshot;
      return;
    }
    try {
      const members = parseMemberFile(this.#path, snapshot.bytes);
      if (++latest.intervals < SHRINK_INTERVALS && this.#mayBeCutShort(snapshot, members)) return;
      this.#accept(snapshot, members);
    } catch (error) {
      latest.decided = true;
      this.report(messageOf(error));
    }
  }

  #mayBeCutShort(snapshot: FileSnapshot, members: readonly Member[]): boolean {
    if (snapshot.inode !== this.#accepted?.inode) return false;
    const addresses = new Set(members.map(({ address }) => address));
    const before = this.#accepted.bytes;
    const isPrefix =
      snapshot.bytes.length < before.length && snapshot.bytes.equals(before.subarray(0, snapshot.bytes.length));
    return isPrefix || this.members().some(({ address }) => !addresses.has(address));
  }

  #accept(snapshot: FileSnapshot, members: readonly Member[]): void {
    this.#accepted = snapshot;
    this.#latest = { bytes: snapshot.bytes, intervals: 0, decided: true };
    this.publish(allAlive(members));
    this.report(null);
  }
}
