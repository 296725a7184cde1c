import { writeSync } from 'node:fs';
import { codeOf } from '../common/errors.ts';

/** How much may wait for a slow reader. Later lines are dropped and counted. */
const MAX_QUEUED = 4 * 1024 * 1024;
/** A pipe takes this much in one piece, so the lines of several workers do not mix. */
const ATOMIC_WRITE = 4096;
const RETRY_MS = 10;
/** How long an exit waits for a reader that takes nothing. */
const EXIT_TIMEOUT_MS = 2000;

/** Writes lines to a descriptor once each turn of the event loop, and never waits for a pipe that is full. */
export class LogSink {
  /** Told how many lines were dropped, once there is room to say so. */
  onDropped: (lines: number) => void = () => {};
  readonly #fd: number;
  readonly #chunks: Buffer[] = [];
  #pendingText = '';
  #queued = 0;
  #dropped = 0;
  #scheduled = false;
  #closed = false;

  constructor(fd: number) {
    this.#fd = fd;
    process.on('exit', () => this.#flushAtExit());
  }

  write(line: string): void {
    if (this.#closed) return;
    if (this.#queued > MAX_QUEUED) {
      this.#dropped++;
      return;
    }
    if (this.#pendingText.length + line.length > ATOMIC_WRITE) this.#flush();
    this.#pendingText += line;
    if (this.#scheduled) return;
    this.#scheduled = true;
    setImmediate(this.#tick);
  }

  readonly #tick = (): void => {
    if (this.#flush()) {
      this.#scheduled = false;
      this.#reportDropped();
    } else setTimeout(this.#tick, RETRY_MS).unref();
  };

  /** Whether nothing is left. */
  #flush(): boolean {
    if (this.#pendingText !== '') {
      const chunk = Buffer.from(this.#pendingText);
      this.#chunks.push(chunk);
      this.#queued += chunk.length;
      this.#pendingText = '';
    }
    for (let chunk = this.#chunks[0]; chunk !== undefined; chunk = this.#chunks[0]) {
      let written = chunk.length;
      try {
        written = writeSync(this.#fd, chunk);
      } catch (error) {
        if (codeOf(error) === 'EAGAIN') return false;
        // A full disk may have room again later; a reader that has gone stays gone.
        this.#closed = codeOf(error) === 'EPIPE';
      }
      this.#queued -= written;
      if (written < chunk.length) this.#chunks[0] = chunk.subarray(written);
      else this.#chunks.shift();
    }
    return true;
  }

  #reportDropped(): void {
    const lines = this.#dropped;
    this.#dropped = 0;
    if (lines > 0) this.onDropped(lines);
  }

  #flushAtExit(): void {
    const sleeper = new Int32Array(new SharedArrayBuffer(4));
    for (let waited = 0; waited < EXIT_TIMEOUT_MS; waited += RETRY_MS) {
      const before = this.#queued;
      if (this.#flush()) {
        if (this.#dropped === 0) return;
        this.#reportDropped();
      } else {
        if (this.#queued < before) waited = 0;
        Atomics.wait(sleeper, 0, 0, RETRY_MS);
      }
    }
  }
}
