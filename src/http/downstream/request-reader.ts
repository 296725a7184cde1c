import { RinghopError } from '../../common/errors.ts';
import type { MessageListener } from '../codec/message-parser.ts';
import { type ParsedRequestHead, RequestParser } from '../codec/request-parser.ts';
import { MessageError } from '../codec/syntax.ts';
import { copyOf } from '../io/read-buffers.ts';
import type { ByteStream } from '../io/streams.ts';
import { Http1Request, type RequestOwner } from './http1-request.ts';

export interface RequestTaker {
  /** No further request is read until `onRoom`. */
  readonly isFull: boolean;
  /** Its body follows. */
  onRequest(request: Http1Request): void;
  /** The reader has let go of the socket, which is paused at the first byte after the head. */
  onUpgrade(request: Http1Request): void;
  /** Nothing more is read. */
  onMalformed(error: RinghopError): void;
}

/** Turns a client's bytes into requests, and reads only as fast as those and their bodies are taken. */
export class RequestReader implements MessageListener<ParsedRequestHead>, RequestOwner {
  bytesRead = 0;
  readonly #socket: ByteStream;
  readonly #taker: RequestTaker;
  readonly #parser: RequestParser;
  readonly #onData = (chunk: Buffer): void => this.read(chunk);
  /** The one whose body is arriving. */
  #request: Http1Request | undefined = undefined;
  /** Whatever still comes is thrown away. */
  #done = false;
  #paused = false;

  constructor(socket: ByteStream, taker: RequestTaker, headerBytes: number) {
    this.#socket = socket;
    this.#taker = taker;
    this.#parser = new RequestParser(this, headerBytes);
    socket.on('data', this.#onData);
  }

  /** A request has begun to arrive, and its end has not. */
  get isInRequest(): boolean {
    return !this.#done && !this.#parser.isBetweenMessages;
  }

  read(chunk: Buffer): void {
    const parser = this.#parser;
    this.bytesRead += chunk.length;
    for (let at = 0; at < chunk.length && !this.#done; ) {
      if (this.#request === undefined && this.#isHeldUp()) {
        this.#putBack(chunk, at);
        return;
      }
      try {
        at = parser.read(chunk, at, chunk.length);
      } catch (error) {
        if (!(error instanceof MessageError)) throw error;
        this.#done = true;
        this.#taker.onMalformed(refusalOf(error));
        break;
      }
      if (!parser.complete) continue;
      const request = this.#request as Http1Request;
      this.#request = undefined;
      request.finish(parser.trailers);
      this.#done = !request.keepAlive;
      if (request.isUpgrade) {
        this.#letGo(request, chunk, at);
        return;
      }
    }
    this.onRoom();
  }

  onHead(head: ParsedRequestHead): void {
    const request = new Http1Request(head, this);
    this.#request = request;
    if (!request.isUpgrade) this.#taker.onRequest(request);
  }

  onBody(bytes: Buffer, start: number, end: number): void {
    // A piece keeps all of its chunk in memory, which the limits on bodies do not count.
    const piece = 2 * (end - start) < bytes.length ? copyOf(bytes, start, end) : bytes.subarray(start, end);
    (this.#request as Http1Request).push(piece);
  }

  /** Pauses or resumes the socket, as its takers need. */
  onRoom(): void {
    const paused = !this.#done && this.#isHeldUp();
    if (paused) this.#socket.pause();
    else if (this.#paused) this.#socket.resume();
    this.#paused = paused;
  }

  /** Whatever else the client sends is thrown away. */
  stop(): void {
    this.#done = true;
    this.onRoom();
  }

  #isHeldUp(): boolean {
    return this.#request === undefined ? this.#taker.isFull : this.#request.full;
  }

  #putBack(chunk: Buffer, at: number): void {
    this.#paused = true;
    this.#socket.pause();
    if (at === chunk.length) return;
    this.bytesRead -= chunk.length - at;
    this.#socket.unshift(chunk.subarray(at));
  }

  #letGo(request: Http1Request, chunk: Buffer, at: number): void {
    this.#putBack(chunk, at);
    this.#paused = false;
    this.#socket.off('data', this.#onData);
    this.#taker.onUpgrade(request);
  }
}

function refusalOf({ message, tooLarge }: MessageError): RinghopError {
  return tooLarge
    ? new RinghopError('headers_too_large', `the request head is too large: ${message}`)
    : new RinghopError('bad_request', `the request is not valid HTTP: ${message}`);
}
