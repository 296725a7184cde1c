// Node has no flock, and a file with a process id cannot tell a crashed holder from another container's. So each process
// listens on a Unix socket of its own in one folder, and then tries the others. The kernel accepts for a process that
// lives, even a stopped one, and refuses once it is dead. Of two that start together, the later to look sees the other.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { lstat, mkdir, readdir, rename, rm, rmdir, symlink } from 'node:fs/promises';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf } from '../../common/errors.ts';
import { ignoreCodes } from './atomic-file.ts';

const SOCKET_NAME = /^[0-9a-f]{16}\.(?:new|sock)$/;
/** macOS takes 104 bytes for a socket's path, and Linux 108. This leaves room for the name. */
const MAX_FOLDER_BYTES = 80;
/** Two that see each other both step back, for a random time. */
const TRIES = 8;
const LONGEST_STEP_BACK = 40;

const randomName = (): string => randomBytes(8).toString('hex');

/** Keeps the other processes of this machine away from a file, for as long as this one lives. */
export class FileLock {
  readonly #folder: string;
  readonly #name = randomName();
  readonly #socket: string;
  readonly #server = createServer((connection) => connection.destroy()).unref();

  private constructor(folder: string) {
    this.#folder = folder;
    this.#socket = join(folder, `${this.#name}.sock`);
    // A failed accept changes nothing: the kernel has answered already.
    this.#server.on('error', () => {});
  }

  /** Undefined if another process has it. `path` is absolute. */
  static async take(path: string): Promise<FileLock | undefined> {
    for (let tries = 1; ; tries++) {
      const lock = new FileLock(`${path}.lock`);
      try {
        if (await withShortPath(lock.#folder, (short) => lock.#claim(short))) return lock;
        await lock.release();
        if (tries === TRIES) return undefined;
      } catch (error) {
        await lock.release();
        // Another process may have just removed the empty folder, which `listen` reports as EACCES.
        if (tries === TRIES || !['ENOENT', 'EACCES'].includes(codeOf(error) ?? '')) throw error;
      }
      await sleep(Math.random() * LONGEST_STEP_BACK);
    }
  }

  /** False once somebody has deleted its socket. */
  async isHeld(): Promise<boolean> {
    return (await lstat(this.#socket).catch(ignoreCodes('ENOENT'))) !== undefined;
  }

  async release(): Promise<void> {
    // What cannot be removed does no harm: the next process finds it dead.
    await rm(this.#socket, { force: true }).catch(() => {});
    await new Promise((resolve) => this.#server.close(resolve));
    // This fails while another process has a socket there.
    await rmdir(this.#folder).catch(() => {});
  }

  async #claim(shortFolder: string): Promise<boolean> {
    await mkdir(this.#folder, { recursive: true });
    // Between bind and listen a socket refuses, and may be removed as dead. So it gets its real name only afterwards.
    const first = `${this.#name}.new`;
    this.#server.listen({ path: join(shortFolder, first), exclusive: true, writableAll: true });
    await once(this.#server, 'listening');
    await rename(join(this.#folder, first), this.#socket);
    for (const name of await readdir(this.#folder)) {
      if (!SOCKET_NAME.test(name) || name.startsWith(this.#name)) continue;
      if (await isListening(join(shortFolder, name))) return false;
      await rm(join(this.#folder, name), { force: true });
    }
    return true;
  }
}

async function isListening(path: string): Promise<boolean> {
  const socket = connect(path);
  try {
    await once(socket, 'connect');
    return true;
  } catch (error) {
    // EAGAIN is the full backlog of a stopped process, and ECONNRESET a process that is just letting go.
    if (codeOf(error) === 'EAGAIN' || codeOf(error) === 'ECONNRESET') return true;
    ignoreCodes('ECONNREFUSED', 'ENOENT')(error);
    return false;
  } finally {
    socket.destroy();
  }
}

/** Node cuts a socket's path short if it is too long, so a deep folder is reached through a link. */
async function withShortPath<T>(folder: string, use: (short: string) => Promise<T>): Promise<T> {
  if (Buffer.byteLength(folder) <= MAX_FOLDER_BYTES) return use(folder);
  // TMPDIR may be too deep itself.
  const link = `/tmp/ringhop-lock-${randomName()}`;
  await symlink(folder, link);
  try {
    return await use(link);
  } finally {
    await rm(link, { force: true });
  }
}
