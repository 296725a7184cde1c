import { readdirSync, readFileSync } from 'node:fs';
import { sum } from './stats.mjs';

// USER_HZ, which is 100 on every Linux that Node runs on.
const TICKS_A_SECOND = 100;

/** A process may end between being listed and being read. */
function unlessGone(read, fallback) {
  try {
    return read();
  } catch (error) {
    if (error.code === 'ENOENT' || error.code === 'ESRCH') return fallback;
    throw error;
  }
}

const procFile = (pid, name) => unlessGone(() => readFileSync(`/proc/${pid}/${name}`, 'utf8'), '');

function stat(pid) {
  const text = procFile(pid, 'stat');
  const fields = text.slice(text.lastIndexOf(')') + 2).split(' ');
  const [utime, stime, cutime, cstime] = fields.slice(11, 15).map(Number);
  return { pid, parent: Number(fields[1]), user: utime + cutime, system: stime + cstime };
}

/** The given processes and all their descendants. */
function tree(roots) {
  const all = readdirSync('/proc')
    .filter((name) => /^\d+$/.test(name))
    .map((name) => stat(Number(name)));
  const found = all.filter(({ pid }) => roots.includes(pid));
  if (found.length < roots.length) throw new Error(`a measured process has ended (one of ${roots.join(', ')})`);
  for (const { pid } of found) found.push(...all.filter(({ parent }) => parent === pid));
  return found;
}

/** Seconds of CPU time so far, over every thread of the process trees. */
export function cpuTime(...pids) {
  const processes = tree(pids);
  const user = sum(processes.map((each) => each.user)) / TICKS_A_SECOND;
  const system = sum(processes.map((each) => each.system)) / TICKS_A_SECOND;
  return { user, system, total: user + system };
}

/** Milliseconds of CPU time so far, over the living threads of one process. Unlike `cpuTime` it is not in ticks. */
export function runTime(pid) {
  const nanoseconds = (thread) => Number(procFile(pid, `task/${thread}/schedstat`).split(' ')[0]);
  return sum(readdirSync(`/proc/${pid}/task`).map(nanoseconds)) / 1e6;
}

/** Resident bytes of the process trees. */
export function rss(...pids) {
  return sum(tree(pids).map(({ pid }) => Number(/VmRSS:\s*(\d+)/.exec(procFile(pid, 'status'))?.[1] ?? 0) * 1024));
}

export function descriptors(...pids) {
  return sum(tree(pids).map(({ pid }) => unlessGone(() => readdirSync(`/proc/${pid}/fd`).length, 0)));
}

/** The most descriptors that a process started from here may open. */
export const descriptorLimit = () => Number(/Max open files\s+(\d+)/.exec(procFile('self', 'limits'))[1]);
