import type { Socket } from 'node:net';

/** The part of undici's private HTTP/1.1 parser that a proxy reaches into. The tests pin each use. */
export interface Parser {
  readonly socket: Socket;
  readonly paused: boolean;
  timeoutType: number;
  readonly timeoutValue: number | null;
  execute(chunk: Buffer): void;
  readMore(): void;
  setTimeout(delay: number, type: number): void;
  statusText: string;
  contentLength: string;
  onStatus(bytes: Buffer): number;
  onHeadersComplete(status: number, upgrade: boolean, keepAlive: boolean): number;
}

/** undici drops the connection on exactly 100, and passes on any other interim status. Round it down again. */
const CONTINUE_IN_DISGUISE = 100.5;
/** llhttp's answer to a head that has no body. */
const SKIP_BODY = 1;

let stock: Parser;
let parserKey: symbol | undefined;

/** undici reads the reason as UTF-8, and keeps only its last piece. */
function onStatus(this: Parser, bytes: Buffer): number {
  if (bytes.length === 2 && bytes[0] === 0x4f && bytes[1] === 0x4b) this.statusText += 'OK';
  else if (this.statusText.length < 1024) this.statusText += bytes.toString('latin1');
  return 0;
}

function onHeadersComplete(this: Parser, status: number, upgrade: boolean, keepAlive: boolean): number {
  const verdict = stock.onHeadersComplete.call(
    this,
    status === 100 ? CONTINUE_IN_DISGUISE : status,
    upgrade,
    keepAlive,
  );
  if (verdict !== 0 || (status !== 204 && status !== 304)) return verdict;
  // RFC 9112 §6.3: these end at the head, whatever length they state.
  this.contentLength = '';
  return SKIP_BODY;
}

/** From when undici has taken the socket until it lets go of it. */
export function parserOf(socket: Socket): Parser | null | undefined {
  parserKey ??= Object.getOwnPropertySymbols(socket).find(({ description }) => description === 'parser');
  return parserKey && (socket as unknown as Record<symbol, Parser | null>)[parserKey];
}

/** Only this parser changes, not those of other users of undici. */
export function correctParser(parser: Parser): void {
  stock ??= Object.getPrototypeOf(parser);
  parser.onStatus = onStatus;
  parser.onHeadersComplete = onHeadersComplete;
}

export const writeNothing = (): boolean => true;

type Written = (error?: (Error & { code?: string }) | null) => void;

const patient = new WeakSet<Socket>();

/**
 * A server that refuses an upload answers and closes. The next write fails, and Node would destroy the socket with
 * the answer unread. Such a write now never ends; reading finds the answer, and then the end of the connection.
 */
export function readPastWriteErrors(socket: Socket): void {
  if (patient.has(socket)) return;
  patient.add(socket);
  const { _write, _writev } = socket;
  const unlessClosed =
    (done: Written): Written =>
    (error) => {
      if (error?.code !== 'EPIPE' && error?.code !== 'ECONNRESET') done(error);
    };
  socket._write = (chunk, encoding, done) => _write.call(socket, chunk, encoding, unlessClosed(done));
  socket._writev = (chunks, done) => _writev?.call(socket, chunks, unlessClosed(done));
}
