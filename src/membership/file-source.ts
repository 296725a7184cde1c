import { type Clock, systemClock } from '../common/clock.ts';
import { messageOf } from '../common/errors.ts';
import { CUT_SHORT_PATIENCE, type FileSnapshot, pollEvery, readSnapshot, Steadiness } from '../common/polling.ts';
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

/** A YAML or JSON list, which is polled. */
export class FileSource extends ListSource {
  readonly #path: string;
  readonly #interval: number;
  readonly #clock: Clock;
  /** The content that the current list came from. */
  #accepted: FileSnapshot | undefined;
  readonly #steadiness = new Steadiness<Buffer>((first, second) => first.equals(second));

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
    void pollEvery(this.#clock, this.#interval, this.signal, async () => this.#acceptIfStable(await this.#read()));
  }

  async #read(): Promise<FileSnapshot | undefined> {
    try {
      return await readSnapshot(this.#path, checkReadable);
    } catch (error) {
      this.report(unreadableError(this.#path, error).message);
      return undefined;
    }
  }

  #acceptIfStable(snapshot: FileSnapshot | undefined): void {
    const steadiness = this.#steadiness;
    if (!steadiness.see(snapshot?.bytes) || snapshot === undefined) return;
    if (steadiness.decided) {
      if (this.#accepted?.bytes.equals(snapshot.bytes)) this.#accepted = snapshot;
      return;
    }
    try {
      const members = parseMemberFile(this.#path, snapshot.bytes);
      if (steadiness.polls < CUT_SHORT_PATIENCE && this.#mayBeCutShort(snapshot, members)) return;
      this.#accept(snapshot, members);
    } catch (error) {
      steadiness.decided = true;
      this.report(messageOf(error));
    }
  }

  /** Whether it was rewritten in place, and has lost members or its end. */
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
    this.#steadiness.see(snapshot.bytes);
    this.#steadiness.decided = true;
    this.publish(allAlive(members));
    this.report(null);
  }
}
