import { Socket } from 'node:net';
import { type Parser, parserOf } from './undici-quirks.ts';

export interface IdleWatcher {
  /** The connection has nothing to do, and may be kept this many milliseconds. */
  onIdle(ms: number): void;
}

const { push } = Socket.prototype;

/** What arrives goes straight to the parser, unless it must wait its turn in the stream. */
function feedParser(this: Socket, chunk: Buffer | null): boolean {
  const parser = parserOf(this);
  if (chunk === null || !parser || parser.paused || this.readableLength > 0) return push.call(this, chunk);
  parser.execute(chunk);
  return true;
}

/** undici asks several times for each request, nearly always in vain. */
function readIfAny(this: Parser): void {
  if (this.socket.readableLength > 0) (Object.getPrototypeOf(this) as Parser).readMore.call(this);
}

/** Spares each response two passes through the socket's stream, and a timer. Only this socket changes. */
export function takeShortcuts(parser: Parser, watcher: IdleWatcher): void {
  parser.socket.push = feedParser;
  parser.readMore = readIfAny;
  // A connection whose request was withdrawn is idle already. Left running, that timer would break a later request.
  const { timeoutValue, timeoutType } = parser;
  parser.setTimeout(0, timeoutType);
  // With undici's own timeouts off, the only one that has a delay is that of an idle connection.
  parser.setTimeout = (delay, type) => {
    parser.timeoutType = type;
    if (delay > 0) watcher.onIdle(delay);
  };
  parser.setTimeout(timeoutValue ?? 0, timeoutType);
}
