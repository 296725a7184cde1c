import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { findProgram } from './processes.mjs';

function allowedCores() {
  const list = /Cpus_allowed_list:\s*(\S+)/.exec(readFileSync('/proc/self/status', 'utf8'))[1];
  return list.split(',').flatMap((range) => {
    const [first, last = first] = range.split('-').map(Number);
    return Array.from({ length: last - first + 1 }, (_, index) => first + index);
  });
}

/**
 * Pins this process, and so whatever it starts, to the core for load and backends.
 * Returns the other core, for the proxy: pass it as `core` when starting one.
 */
export function reserveProxyCore() {
  if (!existsSync('/proc/self/status')) throw new Error('the benchmarks read /proc, so they need Linux');
  const cores = allowedCores();
  if (cores.length < 2 || !findProgram('taskset')) {
    console.log('pinning needs taskset and two cores: running unpinned, so expect noise');
    return undefined;
  }
  execFileSync('taskset', ['-a', '-p', '-c', String(cores[0]), String(process.pid)]);
  return cores.at(-1);
}
