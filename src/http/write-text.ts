import { writeSync } from 'node:fs';
import type { Socket } from 'node:net';

/** Up to here, copying a piece of a body into the text is cheaper than another buffer in the write. */
export const SMALL_PIECE = 4096;

/** Windows has no descriptor for a socket, and says -1. */
type Handled = Socket & { _handle: { fd?: number } | null };

function tryWrite(fd: number, text: string): number {
  try {
    return writeSync(fd, text, null, 'latin1');
  } catch {
    // The buffer is full or the peer has gone: the stream meets that too, and knows what to do.
    return 0;
  }
}

/**
 * Writes a string of bytes. The kernel nearly always takes it whole, so it is offered first without the stream, whose
 * bookkeeping costs a twentieth of a request. Such bytes are not in `bytesWritten`, which only matters after a FIN.
 */
export function writeText(socket: Socket, text: string): void {
  const plain = socket.writable && socket.writableLength === 0 && !socket.readableEnded && !('encrypted' in socket);
  const fd = plain ? ((socket as Handled)._handle?.fd ?? -1) : -1;
  const written = fd < 0 ? 0 : tryWrite(fd, text);
  if (written < text.length) socket.write(written === 0 ? text : text.slice(written), 'latin1');
}
