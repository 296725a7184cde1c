import { readFileSync, type Stats, statSync } from 'node:fs';
import { SetupError, whyUnreadable } from '../common/errors.ts';
import { readSnapshot } from '../common/polling.ts';
import { CONFIG_LIMITS } from '../yaml/limits.ts';

/** By path: a file's bytes, or why it has none, in words that follow its name. */
export type FileContents = ReadonlyMap<string, Buffer | string>;

/** Why a pipe or a device has no contents. */
export const NOT_WATCHABLE = 'is a pipe or a device, which cannot be watched: name a file, or turn watch off';

/** For one file of `FileContents`. */
export function readContents(path: string): Buffer | string {
  try {
    checkWatchable(statSync(path));
    return readFileSync(path);
  } catch (error) {
    return whyNoContents(error);
  }
}

/** As `readContents`, for many files, and without holding up requests while a disk is slow. */
export async function pollContents(paths: Iterable<string>): Promise<FileContents> {
  const contents = new Map<string, Buffer | string>();
  for (const path of paths)
    contents.set(path, await readSnapshot(path, checkWatchable).then(({ bytes }) => bytes, whyNoContents));
  return contents;
}

/** The paths whose contents differ, or which only one of the two has. */
export function changedPaths(first: FileContents, second: FileContents): string[] {
  return [...new Set([...first.keys(), ...second.keys()])].filter((path) => {
    const [was, is] = [first.get(path), second.get(path)];
    return Buffer.isBuffer(was) && Buffer.isBuffer(is) ? !was.equals(is) : was !== is;
  });
}

function checkWatchable(stats: Stats): void {
  if (stats.isDirectory()) throw new SetupError('is a folder');
  if (!stats.isFile()) throw new SetupError(NOT_WATCHABLE);
  if (stats.size > CONFIG_LIMITS.bytes) throw new SetupError(`is larger than ${CONFIG_LIMITS.bytes / 2 ** 20} MiB`);
}

function whyNoContents(error: unknown): string {
  return error instanceof SetupError ? error.message : whyUnreadable(error);
}
