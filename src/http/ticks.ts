import { executionAsyncResource } from 'node:async_hooks';

const kept: object[] = [];

/**
 * Each read and write of a socket queues a tick. If a full garbage collection finds none queued, V8 forgets their shape,
 * and makes every later one in a slow, general way. One that is kept prevents that.
 */
export function keepTicksQuick(): void {
  process.nextTick(() => {
    kept[0] = executionAsyncResource();
  });
}
