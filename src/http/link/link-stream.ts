import { Duplex } from 'node:stream';
import { copyOf } from '../io/read-buffers.ts';
import type { ByteStream, WriteCallback } from '../io/streams.ts';
import { CREDIT, END, LEAST_COST, WINDOW } from './frames.ts';

/** The link, as one of its streams uses it. */
export interface FrameSender {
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
  readonly #link: FrameSender;
  /** Bytes that this side may still send. */
  #credit = WINDOW;
  /** Credit that the other side has used and not been given back. */
  #owed = 0;
  #written = 0;
  /** Continues a write that has run out of credit. */
  #stalled: (() => void) | undefined = undefined;
  #endReceived = false;
  #disconnected = false;

  constructor(id: number, link: FrameSender) {
    super({ decodeStrings: false });
    this.#id = id;
    this.#link = link;
  }

  get bytesWritten(): number {
    return this.#written + this.writableLength;
  }

  /** Counts a DATA frame against the other side's credit. False if it has sent more than it may. */
  expect(length: number): boolean {
    this.#owed += Math.max(length, LEAST_COST);
    return this.#owed <= WINDOW && !this.#endReceived;
  }

  onData(piece: Buffer): void {
    // A piece that waits would keep all of the link's read in memory.
    this.push(this.readableFlowing ? piece : copyOf(piece, 0, piece.length));
  }

  onEnd(): void {
    if (!this.#endReceived) this.push(null);
    this.#endReceived = true;
  }

  onCredit(credit: number): void {
    const stalled = this.#stalled;
    this.#credit += credit;
    this.#stalled = undefined;
    stalled?.();
  }

  /** The other side has gone. What it had sent can still be read, and no write ends any more. */
  disconnect(): void {
    this.#disconnected = true;
    this.onEnd();
  }

  override _read(): void {
    if (this.#owed < WINDOW / 2 || this.#disconnected) return;
    this.#link.send(CREDIT, this.#id, this.#owed);
    this.#owed = 0;
  }

  override _write(chunk: string | Buffer, encoding: BufferEncoding, done: WriteCallback): void {
    this.#send(typeof chunk === 'string' && encoding !== 'latin1' ? Buffer.from(chunk, encoding) : chunk, done);
  }

  override _final(done: WriteCallback): void {
    if (!this.#disconnected) this.#link.send(END, this.#id, 0);
    done();
  }

  override _destroy(error: Error | null, done: WriteCallback): void {
    this.#disconnected = true;
    this.#link.onDestroyed(this.#id);
    done(error);
  }

  #send(data: string | Buffer, done: WriteCallback): void {
    if (this.#disconnected) return;
    const length = Math.min(data.length, this.#credit, LONGEST_FRAME);
    if (data.length === 0) done();
    else if (this.#credit < LEAST_COST) this.#stalled = () => this.#send(data, done);
    else {
      this.#credit -= Math.max(length, LEAST_COST);
      this.#written += length;
      if (length === data.length) this.#link.sendData(this.#id, data, done);
      else {
        const bytes = typeof data === 'string' ? Buffer.from(data, 'latin1') : data;
        this.#link.sendData(this.#id, bytes.subarray(0, length), () => this.#send(bytes.subarray(length), done));
      }
    }
  }
}
