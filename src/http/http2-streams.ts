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

function ignore(): void {}

/**
 * Call when a stream has closed. Its native half keeps it alive until a full garbage collection, and through its
 * listeners it would keep all that its request has used.
 */
export function forgetListeners(stream: Http2Stream): void {
  // With these gone first, the others are not removed one by one.
  stream.removeAllListeners('removeListener').removeAllListeners().on('error', ignore);
}
