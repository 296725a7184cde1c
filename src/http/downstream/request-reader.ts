import { RinghopError } from '../../common/errors.ts';
import type { MessageListener } from '../codec/message-parser.ts';
import { type ParsedRequestHead, RequestParser } from '../codec/request-parser.ts';
import { MessageError } from '../codec/syntax.ts';
import { copyOf } from '../io/read-buffers.ts';
import type { ByteStream } from '../io/streams.ts';
import { Http1Request } from './http1-request.ts';

/** The connection, which queues and runs the requests. */
export interface RequestReaderListener {
  /** No further request is read until `updateFlow`. */
  readonly isFull: boolean;
  /** The head has been read. The body follows. */
  onRequest(request: Http1Request): void;
  /** The reader no longer listens to the socket, which is paused at the first byte after the head. */
  onUpgrade(request: Http1Request): void;
  /** Nothing more is read. */
  onMalformed(error: RinghopError): void;
}

/** Turns a client's bytes into requests, and reads only as fast as those and their bodies are taken. */
export class RequestReader implements MessageListener<ParsedRequestHead> {
  bytesRead = 0;
  readonly #socket: ByteStream;
  readonly #listener: RequestReaderListener;
  readonly #parser: RequestParser;
  /** The request whose body is arriving. */
  #request: Http1Request | undefined = undefined;
  /** Whatever still comes is thrown away. */
  #done = false;
  #paused = false;

  constructor(socket: ByteStream, listener: RequestReaderListener, headerBytes: number) {
    this.#socket = socket;
    this.#listener = listener;
    this.#parser = new RequestParser(this, headerBytes);
    socket.on('data', this.onData);
  }

  /** A request has begun to arrive, and its end has not. */
  get isInRequest(): boolean {
    return !this.#done && !this.#parser.isBetweenMessages;
  }

  readonly onData = (chunk: Buffer): void => {
    const parser = this.#parser;
    this.bytesRead += chunk.length;
    for (let at = 0; at < chunk.length && !this.#done; ) {
      if (this.#request === undefined && this.#mustPause()) {
        this.#putBack(chunk, at);
        return;
      }
      try {
        at = parser.read(chunk, at, chunk.length);
      } catch (error) {
        if (!(error instanceof MessageError)) throw error;
        this.#done = true;
        this.#listener.onMalformed(refusalOf(error));
        break;
      }
      if (!parser.complete) continue;
      const request = this.#request as Http1Request;
      this.#request = undefined;
      request.finish(parser.trailers);
      this.#done = !request.keepAlive;
      if (request.isUpgrade) {
        this.#detachForUpgrade(request, chunk, at);
        return;
      }
    }
    this.updateFlow();
  };

  onHead(head: ParsedRequestHead): void {
    const request = new Http1Request(head, this);
    this.#request = request;
    if (!request.isUpgrade) this.#listener.onRequest(request);
  }

  onBody(bytes: Buffer, start: number, end: number): void {
    // A piece keeps all of its chunk in memory, which the limits on bodies do not count.
    const piece = 2 * (end - start) < bytes.length ? copyOf(bytes, start, end) : bytes.subarray(start, end);
    (this.#request as Http1Request).push(piece);
  }

  /** Pauses or resumes the socket, depending on whether the next request or piece of a body has room. */
  updateFlow(): void {
    const paused = !this.#done && this.#mustPause();
    if (paused) this.#socket.pause();
    else if (this.#paused) this.#socket.resume();
    this.#paused = paused;
  }

  /** Whatever else the client sends is thrown away. */
  stop(): void {
    this.#done = true;
    this.updateFlow();
  }

  #mustPause(): boolean {
    return this.#request === undefined ? this.#listener.isFull : this.#request.full;
  }

  #putBack(chunk: Buffer, at: number): void {
    this.#paused = true;
    this.#socket.pause();
    if (at === chunk.length) return;
    this.bytesRead -= chunk.length - at;
    this.#socket.unshift(chunk.subarray(at));
  }

  #detachForUpgrade(request: Http1Request, chunk: Buffer, at: number): void {
    this.#putBack(chunk, at);
    this.#paused = false;
    this.#socket.off('data', this.onData);
    this.#listener.onUpgrade(request);
  }
}

function refusalOf({ message, tooLarge }: MessageError): RinghopError {
  return tooLarge
    ? new RinghopError('headers_too_large', `the request head is too large: ${message}`)
    : new RinghopError('bad_request', `the request is not valid HTTP: ${message}`);
}
