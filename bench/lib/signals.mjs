// Ends a benchmark through its exit handlers, which stop what it has started.
// flags.mjs loads this, so a test that shares the other helpers keeps its own signals.
import { constants } from 'node:os';

for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
  process.on(signal, () => process.exit(128 + constants.signals[signal]));
}
