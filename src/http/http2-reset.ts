import type { Http2Stream } from 'node:http2';

/**
 * `close` alone may only queue the reset, and Node can lose that while a body is under way. It then writes frames for
 * the stream until memory runs out. `destroy` hands the reset over at once, but from within one of the session's own
 * events it makes Node 26 abort.
 */
export function resetStream(stream: Http2Stream, code: number): void {
  setImmediate(() => {
    stream.close(code);
    stream.destroy();
  });
}
