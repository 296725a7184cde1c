import { constants } from 'node:fs';
import { mkdir, open, readlink, realpath, rename, rm, stat } from 'node:fs/promises';
import { basename, dirname, isAbsolute, join } from 'node:path';
import { codeOf } from '../../common/errors.ts';

/** As many as Linux follows. */
const MAX_LINKS = 40;

/** For `catch`: gives undefined for an error with one of these codes, and throws any other. */
export function ignoreCodes(...codes: string[]): (error: unknown) => undefined {
  return (error) => {
    if (!codes.includes(codeOf(error) ?? '')) throw error;
  };
}

/** Follows symbolic links, also to a file that is not there yet, and makes the folders above it. */
export async function prepareRealPath(path: string): Promise<string> {
  let next = path;
  for (let links = 0; links <= MAX_LINKS; links++) {
    await mkdir(dirname(next), { recursive: true });
    const folder = await realpath(dirname(next));
    const file = join(folder, basename(next));
    const target = await readlink(file).catch(ignoreCodes('ENOENT', 'EINVAL'));
    if (target === undefined) return file;
    // Not `join`, which would cancel a `..` against a folder that is itself a link.
    next = isAbsolute(target) ? target : `${folder}/${target}`;
  }
  throw new Error('its symbolic links form a loop');
}

/** Undefined if there is no such file. */
export async function readWholeFile(path: string, maxBytes: number): Promise<Buffer | undefined> {
  // Opening a named pipe would otherwise wait for a writer.
  const file = await open(path, constants.O_RDONLY | constants.O_NONBLOCK).catch(ignoreCodes('ENOENT'));
  if (file === undefined) return undefined;
  try {
    const stats = await file.stat();
    if (!stats.isFile()) throw new Error(stats.isDirectory() ? 'it is a folder' : 'it is not a regular file');
    if (stats.size > maxBytes) throw new Error(`it is larger than ${maxBytes / 2 ** 20} MiB`);
    return await file.readFile();
  } finally {
    await file.close();
  }
}

/** One name will do, since only the holder of the file's lock writes. So a crash leaves at most one. */
const temporaryPathOf = (path: string): string => `${path}.ringhop-tmp`;

/** Throws if the file's folder takes no new file. Clears away what a crash has left. */
export async function checkReplaceable(path: string): Promise<void> {
  await writeTemporary(path, Buffer.alloc(0));
  await rm(temporaryPathOf(path));
}

/** After a crash at any moment the file has either its old bytes or the new ones. */
export async function replaceFile(path: string, bytes: Buffer): Promise<void> {
  try {
    await writeTemporary(path, bytes);
    await rename(temporaryPathOf(path), path);
  } catch (error) {
    await rm(temporaryPathOf(path), { force: true }).catch(() => {});
    throw error;
  }
  const folder = await open(dirname(path), 'r');
  try {
    // Some file systems cannot sync a folder.
    await folder.sync().catch(ignoreCodes('EINVAL', 'ENOTSUP'));
  } finally {
    await folder.close();
  }
}

async function writeTemporary(path: string, bytes: Buffer): Promise<void> {
  const old = await stat(path).catch(ignoreCodes('ENOENT'));
  await rm(temporaryPathOf(path), { force: true });
  const file = await open(temporaryPathOf(path), 'wx', old === undefined ? 0o666 : 0o600);
  try {
    if (old !== undefined) {
      // Only root may give a file away, and some file systems have no owners or modes.
      await file.chown(old.uid, old.gid).catch(ignoreCodes('EPERM', 'EINVAL', 'ENOTSUP'));
      await file.chmod(old.mode & 0o777).catch(ignoreCodes('EPERM', 'ENOTSUP'));
    }
    await file.writeFile(bytes);
    await file.sync();
  } finally {
    await file.close();
  }
}
