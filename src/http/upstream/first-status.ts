import type { Duplex } from 'node:stream';
import { ResponseParser } from '../codec/response-parser.ts';

/** The status of the first final response, or 101, to a GET. The rest of the chunk in which it ends is dropped. */
export function firstStatus(socket: Duplex, headerBytes: number): Promise<number> {
  return new Promise((resolve, reject) => {
    let found = false;
    const onHead = ({ status }: { status: number }): void => {
      found = status >= 200 || status === 101;
      if (found) resolve(status);
    };
    const parser = new ResponseParser({ method: 'GET', onHead, onBody() {} }, headerBytes);
    const onClose = (): void => reject(new Error('the connection closed without an answer'));
    const onData = (chunk: Buffer): void => {
      try {
        for (let at = 0; at < chunk.length && !found; ) at = parser.read(chunk, at, chunk.length);
      } catch (error) {
        found = true;
        reject(error);
      }
      if (found) socket.off('data', onData).off('close', onClose);
    };
    socket.on('data', onData).on('close', onClose);
  });
}
