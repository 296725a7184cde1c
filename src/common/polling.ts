// Files are polled by path, since change notices miss symlink swaps and network file systems.
import type { Stats } from 'node:fs';
import { readFile, stat } from 'node:fs/promises';
import type { Clock } from './clock.ts';
import { pause } from './waiting.ts';

/** A file as one poll found it. */
export interface FileSnapshot {
  readonly bytes: Buffer;
  readonly inode: number;
  readonly modified: number;
}

/** How many times as long to wait for a file that may be cut short: a writer that stalls midway leaves just that. */
export const CUT_SHORT_PATIENCE = 3;

/** `check` throws for what must not be read, such as a pipe or a file past its limit. */
export async function readSnapshot(path: string, check: (stats: Stats) => void): Promise<FileSnapshot> {
  const stats = await stat(path);
  check(stats);
  return { bytes: await readFile(path), inode: stats.ino, modified: stats.mtimeMs };
}

/** Calls `look` after each `interval`, never twice at once, until the signal aborts. */
export async function pollEvery(
  clock: Clock,
  interval: number,
  signal: AbortSignal,
  look: () => Promise<void>,
): Promise<void> {
  for (;;) {
    await pause(clock, interval, signal);
    if (signal.aborted) return;
    await look();
  }
}

/** Counts how long contents have stayed the same, so that a file is not taken while it is being written. */
export class Steadiness<Contents> {
  /** How many polls have found the latest contents again. */
  polls = 0;
  /** The latest contents have been taken or refused. Their owner sets this, and new contents clear it. */
  decided = false;
  readonly #isSame: (first: Contents, second: Contents) => boolean;
  #latest: Contents | undefined;

  constructor(isSame: (first: Contents, second: Contents) => boolean) {
    this.#isSame = isSame;
  }

  /** Returns whether they are what it saw last. Undefined is never the same. */
  see(contents: Contents | undefined): boolean {
    const isSame = contents !== undefined && this.#latest !== undefined && this.#isSame(contents, this.#latest);
    this.#latest = contents;
    this.polls = isSame ? this.polls + 1 : 0;
    this.decided &&= isSame;
    return isSame;
  }
}
