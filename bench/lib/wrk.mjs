import { fileURLToPath } from 'node:url';
import { scratch, start } from './processes.mjs';
import { times } from './stats.mjs';

export const KEYS = 50_000;
const SCRIPT = fileURLToPath(new URL('wrk.lua', import.meta.url));
const USUAL_KEYS = times(KEYS, (index) => `key-${index}`);
const keyFiles = new WeakMap();

/**
 * Closed-loop load with the next of `keys` in `x-key` on each request. Throws on any socket error or error status.
 * `bodyBytes` makes them POSTs; `routes` spreads them over /r0/item, /r1/item and so on.
 * `skip` starts that many keys further on. Latencies are milliseconds.
 */
export async function wrk(url, options) {
  const { seconds, connections = 64, keys = USUAL_KEYS, skip = 0, bodyBytes = 0, routes = 0, core } = options;
  if (!keyFiles.has(keys)) keyFiles.set(keys, scratch('keys', keys.join('\n')));
  const flags = ['-t1', `-c${connections}`, `-d${Math.ceil(seconds)}s`, '--timeout', '10s', '-s', SCRIPT];
  const run = start('wrk', 'wrk', [...flags, url, '--', ...[keyFiles.get(keys), bodyBytes, routes, skip].map(String)], {
    core,
  });
  if ((await run.exited) !== 0) throw new Error(`wrk failed on ${url}:\n${run.log()}`);
  const { errors, ...result } = JSON.parse(/^\{.*\}$/m.exec(run.log())[0]);
  if (result.requests === 0 || Object.values(errors).some((count) => count > 0)) {
    throw new Error(`${url} gave ${result.requests} answers, with errors: ${JSON.stringify(errors)}`);
  }
  return result;
}
