import { Duplex } from 'node:stream';
import { copyOf } from '../io/read-buffers.ts';
import type { ByteStream } from '../io/streams.ts';
import { CREDIT, END, LEAST_COST, WINDOW } from './frames.ts';

type Done = (error?: Error | null) => void;

export interface StreamOwner {
  send(type: number, id: number, number: number): void;
  /** Text has one byte to a character. `done` is called once the data is no longer needed. */
  sendData(id: number, data: string | Buffer, done: () => void): void;
  onDestroyed(id: number): void;
}

/** A long body leaves in turns with the frames of other streams. */
const LONGEST_FRAME = 128 * 1024;

/** One connection within a link. It sends no more than its reader has room for, so a slow reader holds up no other. */
export class LinkStream extends Duplex implements ByteStream {
  readonly #id: number;
  readonly #owner: StreamOwner;
  #credit = WINDOW;
  /** Credit that the other side has used and not been given back. */
  #owed = 0;
  #written = 0;
  /** Goes on with a write that has run out of credit. */
  #stalled: (() => void) | undefined = undefined;
  #endHeard = false;
  #cut = false;

  constructor(id: number, owner: StreamOwner) {
    super({ decodeStrings: false });
    this.#id = id;
    this.#owner = owner;
  }

  get bytesWritten(): number {
    return this.#written + this.writableLength;
  }

  /** False if the other side has sent more than it may. */
  expect(length: number): boolean {
    this.#owed += Math.max(length, LEAST_COST);
    return this.#owed <= WINDOW && !this.#endHeard;
  }

  onData(piece: Buffer): void {
    // A piece that waits would keep all of the link's read in memory.
    this.push(this.readableFlowing ? piece : copyOf(piece, 0, piece.length));
  }

  onEnd(): void {
    if (!this.#endHeard) this.push(null);
    this.#endHeard = true;
  }

  onCredit(credit: number): void {
    const stalled = this.#stalled;
    this.#credit += credit;
    this.#stalled = undefined;
    stalled?.();
  }

  /** The other side has gone. What it had sent can still be read, and no write ends any more. */
  cut(): void {
    this.#cut = true;
    this.onEnd();
  }

  override _read(): void {
    if (this.#owed < WINDOW / 2 || this.#cut) return;
    this.#owner.send(CREDIT, this.#id, this.#owed);
    this.#owed = 0;
  }

  override _write(chunk: string | Buffer, encoding: BufferEncoding, done: Done): void {
    this.#send(typeof chunk === 'string' && encoding !== 'latin1' ? Buffer.from(chunk, encoding) : chunk, done);
  }

  override _final(done: Done): void {
    if (!this.#cut) this.#owner.send(END, this.#id, 0);
    done();
  }

  override _destroy(error: Error | null, done: Done): void {
    this.#cut = true;
    this.#owner.onDestroyed(this.#id);
    done(error);
  }

  #send(data: string | Buffer, done: Done): void {
    if (this.#cut) return;
    const length = Math.min(data.length, this.#credit, LONGEST_FRAME);
    if (data.length === 0) done();
    else if (this.#credit < LEAST_COST) this.#stalled = () => this.#send(data, done);
    else {
      this.#credit -= Math.max(length, LEAST_COST);
      this.#written += length;
      if (length === data.length) this.#owner.sendData(this.#id, data, done);
      else {
        const bytes = typeof data === 'string' ? Buffer.from(data, 'latin1') : data;
        this.#owner.sendData(this.#id, bytes.subarray(0, length), () => this.#send(bytes.subarray(length), done));
      }
    }
  }
}
