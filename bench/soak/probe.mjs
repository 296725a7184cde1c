// Loaded into ringhop with --import and --expose-gc. On SIGUSR2 it writes what the process holds to a file.
import { createHook } from 'node:async_hooks';
import { renameSync, writeFileSync } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';

// process.getActiveResourcesInfo() leaves out timers that were unref'd, and those are the ones that leak unseen.
const timers = new Set();
const hook = createHook({
  init: (id, type) => type === 'Timeout' && timers.add(id),
  destroy: (id) => timers.delete(id),
});
if (!process.env.PROBE_SKIPS_TIMERS) hook.enable();

process.on('SIGUSR2', async () => {
  // The second collection takes what the first one's finalizers let go.
  globalThis.gc();
  await nextTurn();
  globalThis.gc();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  const file = `${process.env.PROBE_FILE}.${process.pid}`;
  writeFileSync(`${file}.new`, JSON.stringify({ heap: heapUsed, buffers: arrayBuffers, timers: timers.size }));
  renameSync(`${file}.new`, file);
});
