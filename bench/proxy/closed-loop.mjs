import { percentile } from '../lib/stats.mjs';

const LAST_ANSWER_MS = 20_000;

/**
 * For the traffic that wrk cannot make. Each of `callers` is `(index, done) => void` and makes one call at a time;
 * `done(error)` with an error fails the whole run.
 */
export function closedLoop(callers, seconds) {
  return new Promise((resolve, reject) => {
    const begin = performance.now();
    const latencies = [];
    let [sent, busy] = [0, callers.length];
    const timer = setTimeout(() => reject(new Error(`${busy} calls had no answer`)), seconds * 1000 + LAST_ANSWER_MS);

    function next(call, from) {
      call(sent++, (error) => {
        if (error) return reject(error);
        const now = performance.now();
        latencies.push(now - from);
        if (now - begin < seconds * 1000) return next(call, now);
        if (--busy > 0) return;
        clearTimeout(timer);
        const [p50, p99] = [0.5, 0.99].map((part) => percentile(latencies, part));
        resolve({ requests: latencies.length, seconds: (now - begin) / 1000, p50, p99 });
      });
    }
    for (const call of callers) next(call, performance.now());
  });
}
