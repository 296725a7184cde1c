import { messageOf, SetupError } from '../../common/errors.ts';
import type { Store, StoreLease, StoreListener, StoreSnapshot } from '../store.ts';
import { checkReplaceable, prepareRealPath, readWholeFile, replaceFile } from './atomic-file.ts';
import { FileLock } from './file-lock.ts';

const MAX_FILE_BYTES = 16 * 2 ** 20;
/** One process has one lease at a time. */
const MAX_LEASES = 1024;

/** Keeps the assignment of one process in a file. Its leases are in memory, and last until they are released. */
export class FileStore implements Store {
  readonly description: string;
  /** Without symbolic links, once the store has started. */
  #path: string;
  #listener: StoreListener | undefined;
  #lock: FileLock | undefined;
  /** What was last read or written. Undefined for a missing file. */
  #bytes: Buffer | undefined;
  #assignment: StoreSnapshot['assignment'];
  #lastToken = 0;
  /** Somebody else has changed the file since the last write. */
  #isForeign = false;
  readonly #leases = new Map<string, string>();
  /** Calls take turns, so that nothing comes between a write's check and its rename. */
  #lastCall: Promise<unknown> = Promise.resolve();

  constructor(path: string) {
    this.description = JSON.stringify(path);
    this.#path = path;
  }

  start(listener: StoreListener): Promise<void> {
    return this.#inTurn(async () => {
      try {
        this.#path = await this.#attempt('use', prepareRealPath(this.#path));
        await this.#holdLock();
        this.#remember(await this.#read());
        await this.#attempt('write', checkReplaceable(this.#path));
      } catch (error) {
        await this.#releaseLock();
        throw new SetupError(messageOf(error), { cause: error });
      }
      this.#listener = listener;
      this.#deliver();
    });
  }

  write(text: string, over: string | undefined): Promise<boolean> {
    return this.#whileOpen(async () => {
      const bytes = Buffer.from(text);
      if (bytes.length > MAX_FILE_BYTES) {
        const limit = `${MAX_FILE_BYTES / 2 ** 20} MiB`;
        throw new SetupError(`the assignment has ${bytes.length} bytes, and ${this.description} may hold ${limit}`);
      }
      await this.#holdLock();
      if ((await this.#readAgain()) || over !== this.#assignment?.token) return false;
      await this.#attempt('write', replaceFile(this.#path, bytes));
      this.#isForeign = false;
      this.#remember(bytes);
      this.#deliver();
      return true;
    });
  }

  async lease(name: string, text: string): Promise<StoreLease> {
    const leases = this.#leases;
    await this.#whileOpen(() => {
      if (leases.size >= MAX_LEASES) throw new Error(`${this.description} has ${MAX_LEASES} leases already`);
      leases.set(name, text);
      this.#deliver();
    });
    return {
      // It does not wait its turn, so that a slow disk costs no lease.
      renew: async () => {
        this.#checkOpen();
        // Nothing is written over what cannot be read, so no write would notice that it has been mended.
        if (this.#isForeign) this.#whileOpen(() => this.#readAgain()).catch(() => {});
        return leases.has(name);
      },
      update: (next) =>
        this.#whileOpen(() => {
          if (!leases.has(name)) return;
          leases.set(name, next);
          this.#deliver();
        }),
      release: () =>
        this.#whileOpen(() => {
          if (leases.delete(name)) this.#deliver();
        }),
    };
  }

  /** Lets a write that is under way finish before it gives up the lock. */
  close(): Promise<void> {
    this.#listener = undefined;
    return this.#inTurn(() => {
      // A start that was under way has set it again.
      this.#listener = undefined;
      return this.#releaseLock();
    });
  }

  #inTurn<T>(call: () => T | Promise<T>): Promise<T> {
    const result = this.#lastCall.then(call);
    this.#lastCall = result.catch(() => {});
    return result;
  }

  #whileOpen<T>(call: () => T | Promise<T>): Promise<T> {
    return this.#inTurn(() => {
      this.#checkOpen();
      return call();
    });
  }

  #checkOpen(): void {
    if (this.#listener === undefined) throw new Error(`the store in ${this.description} is closed`);
  }

  /** Takes it anew if its folder was deleted, since another process may have come in since. */
  async #holdLock(): Promise<void> {
    if (this.#lock !== undefined && (await this.#attempt('lock', this.#lock.isHeld()))) return;
    await this.#releaseLock();
    this.#lock = await this.#attempt('lock', FileLock.take(this.#path));
    if (this.#lock !== undefined) return;
    const advice = 'stop that one, or use coordination.etcd for several gateways';
    throw new SetupError(`${this.description} is in use by another ringhop process: ${advice}`);
  }

  async #releaseLock(): Promise<void> {
    await this.#lock?.release();
    this.#lock = undefined;
  }

  #read(): Promise<Buffer | undefined> {
    return this.#attempt('read', readWholeFile(this.#path, MAX_FILE_BYTES));
  }

  /** Resolves with whether somebody else has changed the file. */
  async #readAgain(): Promise<boolean> {
    const found = await this.#read();
    if (found && this.#bytes ? found.equals(this.#bytes) : found === this.#bytes) return false;
    this.#isForeign = true;
    this.#remember(found);
    this.#deliver();
    return true;
  }

  #attempt<T>(verb: string, work: Promise<T>): Promise<T> {
    return work.catch((cause) => {
      throw new Error(`cannot ${verb} ${this.description}: ${messageOf(cause)}`, { cause });
    });
  }

  #remember(bytes: Buffer | undefined): void {
    this.#bytes = bytes;
    this.#assignment = bytes && { text: bytes.toString(), token: String(++this.#lastToken) };
  }

  #deliver(): void {
    this.#listener?.onSnapshot({ assignment: this.#assignment, leases: new Map(this.#leases) });
  }
}
