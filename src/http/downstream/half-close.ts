import type { ByteStream } from '../io/streams.ts';
import type { ClientSocket } from './client-socket.ts';

/** Every response starts with these bytes. */
const ANSWER_START = 'HTTP/1.1 ';
/** Milliseconds between probes. A quick answer needs none, and the second finds a nearby client gone. */
const PAUSES = [50, 20, 80, 300, 1000, 3000];
const LATER_PAUSE = 10_000;
/** Milliseconds for which an answer that was under way at the FIN may pause. */
const QUIET = 100;

/**
 * A FIN comes both from a client that has left and from one that has only finished sending. The first resets the
 * connection when it is written to, and the write after that fails. So while the answer is awaited, its first bytes
 * are sent ahead one by one, and left out of it when it comes.
 */
export function probeUntilAnswered(client: ClientSocket): void {
  const { socket } = client;
  const before = socket.bytesWritten;
  let probes = 0;
  const probe = (): void => {
    if (!socket.writable) return;
    const awaited = socket.bytesWritten === before + client.sentAhead && client.sentAhead < ANSWER_START.length;
    // An empty write still learns of a reset, as from a client that leaves later on.
    if (socket.writableLength === 0) socket.write(awaited ? ANSWER_START.charAt(client.sentAhead++) : '', 'latin1');
    timer = setTimeout(probe, PAUSES[++probes] ?? LATER_PAUSE);
  };
  let timer = setTimeout(probe, PAUSES[0]);
  socket.once('close', () => clearTimeout(timer));
}

/** In the middle of an answer there is nothing to send ahead, so the client counts as gone once the answer pauses. */
export function closeWhenQuiet(socket: ByteStream): void {
  let written = socket.bytesWritten;
  const timer = setInterval(() => {
    if (socket.bytesWritten === written && socket.writableLength === 0) socket.destroy();
    written = socket.bytesWritten;
  }, QUIET);
  socket.once('close', () => clearInterval(timer));
}
