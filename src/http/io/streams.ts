import { executionAsyncResource } from 'node:async_hooks';
import type { Duplex } from 'node:stream';

/** What an HTTP/1 connection runs on: a socket, or one stream of a link. */
export interface ByteStream extends Duplex {
  /** Includes the bytes that are still buffered. */
  readonly bytesWritten: number;
}

/** What `write` calls when the bytes have left, or have failed to. */
export type WriteCallback = (error?: Error | null) => void;

/** For an event that needs a listener and no action, such as an `error` that is followed by `close`. */
export function ignore(): void {}

const kept: object[] = [];

/**
 * Each read and write of a socket queues a tick object. If a full garbage collection finds none alive, V8 forgets their
 * shape and makes all later ones slowly. This keeps one alive.
 */
export function keepTicksQuick(): void {
  process.nextTick(() => {
    kept[0] = executionAsyncResource();
  });
}
