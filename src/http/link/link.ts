import type { Duplex } from 'node:stream';
import { SMALL_PIECE } from '../codec/format.ts';
import { flushLast } from '../io/flush.ts';
import {
  ACCEPT,
  CREDIT,
  DATA,
  END,
  type FrameListener,
  FrameReader,
  formatFrameHeader,
  LAST_STREAM_ID,
  MOST_STREAMS,
  OPEN,
  RESET,
  WINDOW,
} from './frames.ts';
import { type FrameSender, LinkStream } from './link-stream.ts';

/** What the node at either end is told. The side that was dialled is the one that has `accept`. */
interface LinkListener {
  /** False refuses the stream. */
  accept?(stream: LinkStream): boolean;
  /** Its last stream has closed. */
  onEmpty?(): void;
  /** So much data is on its way, in either direction, that other streams would wait behind it. */
  onLongFrame?(): void;
}

const LONG_FRAME = 16 * 1024;
/** Only a peer that has stopped reading, and goes on asking, lets this many bytes pile up. */
const MOST_UNSENT = 2 * MOST_STREAMS * WINDOW;

/**
 * Several HTTP/1.1 connections between two nodes on one socket. All that they write in one turn of the event loop leaves
 * in one write, which is where the saving lies.
 */
export class Link implements FrameListener, FrameSender {
  readonly socket: Duplex;
  readonly #listener: LinkListener;
  readonly #streams = new Map<number, LinkStream>();
  /** The highest stream id that has been opened. */
  #lastId = 0;
  /** Frames that leave at the end of this turn of the event loop. */
  #buffered = '';

  constructor(socket: Duplex, listener: LinkListener) {
    const reader = new FrameReader(this);
    this.socket = socket;
    this.#listener = listener;
    socket.on('data', (chunk: Buffer) => reader.read(chunk));
    socket.on('end', () => socket.destroy());
    socket.on('close', () => {
      for (const [id, stream] of this.#streams) this.#onReset(id, stream);
    });
    socket.resume();
  }

  get size(): number {
    return this.#streams.size;
  }

  get hasRoom(): boolean {
    return this.#streams.size < MOST_STREAMS && this.#lastId < LAST_STREAM_ID && this.socket.writable;
  }

  /** The stream emits `connect` once the other side has accepted it, and ends without that if it is refused. */
  open(): LinkStream {
    this.send(OPEN, ++this.#lastId, 0);
    return this.#add(this.#lastId);
  }

  send(type: number, id: number, number: number): void {
    if (this.#buffered === '') flushLast(this);
    this.#buffered += formatFrameHeader(type, id, number);
  }

  sendData(id: number, data: string | Buffer, done: () => void): void {
    this.send(DATA, id, data.length);
    if (data.length >= LONG_FRAME) this.#listener.onLongFrame?.();
    if (typeof data === 'string' || data.length <= SMALL_PIECE) {
      this.#buffered += typeof data === 'string' ? data : data.toString('latin1');
      done();
    } else if (this.socket.writable) {
      this.socket.cork();
      this.flush();
      // After an error the link's close ends the stream.
      this.socket.write(data, (error) => error || done());
      this.socket.uncork();
    }
  }

  flush(): void {
    const socket = this.socket;
    const buffered = this.#buffered;
    this.#buffered = '';
    if (socket.writableLength > MOST_UNSENT) socket.destroy();
    else if (buffered !== '' && socket.writable) socket.write(buffered, 'latin1');
  }

  onFrame(type: number, id: number, number: number): void {
    if (this.socket.destroyed) return;
    // A stream that is unknown has been closed on this side, and the other side has not seen the RESET yet.
    const stream = this.#streams.get(id);
    if (type === DATA) {
      if (number === 0 || stream?.expect(number) === false) this.socket.destroy();
      else if (number >= LONG_FRAME) this.#listener.onLongFrame?.();
    } else if (type === CREDIT) stream?.onCredit(number);
    else if (type === END) stream?.onEnd();
    else if (type === ACCEPT) stream?.emit('connect');
    else if (type === RESET) stream && this.#onReset(id, stream);
    else if (type === OPEN && this.#listener.accept !== undefined && id > this.#lastId) this.#onOpen(id);
    else this.socket.destroy();
  }

  onData(id: number, piece: Buffer): void {
    if (!this.socket.destroyed) this.#streams.get(id)?.onData(piece);
  }

  onDestroyed(id: number): void {
    if (this.#streams.has(id)) this.send(RESET, id, 0);
    this.#remove(id);
  }

  #onOpen(id: number): void {
    const stream = this.#add(id);
    this.#lastId = id;
    if (this.#streams.size <= MOST_STREAMS && this.#listener.accept?.(stream)) this.send(ACCEPT, id, 0);
    else stream.destroy();
  }

  #add(id: number): LinkStream {
    const stream = new LinkStream(id, this);
    this.#streams.set(id, stream);
    return stream;
  }

  #remove(id: number): void {
    if (this.#streams.delete(id) && this.#streams.size === 0) this.#listener.onEmpty?.();
  }

  /** A request whose sender has gone is given up, but a response that has arrived is still read. */
  #onReset(id: number, stream: LinkStream): void {
    this.#remove(id);
    if (this.#listener.accept === undefined) stream.disconnect();
    else stream.destroy();
  }
}
