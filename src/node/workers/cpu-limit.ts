import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { readAtMost } from '../../common/bounded-read.ts';

/** Room for the mount table of a host with thousands of containers. */
const MOST_BYTES = 16 * 2 ** 20;

/**
 * What `workers: auto` stands for. Node 20 counts cores whatever the quota, and some later ones do below one CPU.
 * It rounds down, since workers that outrun the quota are all stopped for the rest of its period.
 */
export function autoWorkerCount(cores = availableParallelism(), root = '/'): number {
  return Math.max(Math.floor(Math.min(cores, cpuLimit(root))), 1);
}

/** In CPUs: the lowest quota of this process's cgroup and those above it. Infinity without one. */
function cpuLimit(root: string): number {
  const read = (...path: string[]): string => {
    try {
      return readAtMost(join(root, ...path), MOST_BYTES)?.toString() ?? '';
    } catch {
      // Not Linux, or a cgroup without the CPU controller.
      return '';
    }
  };
  const groups = [...read('proc/self/cgroup').matchAll(/^\d+:([^:\n]*):(.*)$/gm)];
  const mounts = read('proc/self/mountinfo').matchAll(/^(?:\S+ ){3}(\S+) (\S+) .* - (cgroup2?) \S* (\S+)$/gm);
  let lowest = Number.POSITIVE_INFINITY;
  for (const [, mountRoot = '', mountPoint = '', type, options] of mounts) {
    const isV2 = type === 'cgroup2';
    const group = groups.find(([, controllers]) => (isV2 ? controllers === '' : hasCpu(controllers)))?.[2];
    if (group === undefined || !(isV2 || hasCpu(options))) continue;
    for (const folder of foldersDownTo(group, unescapeMount(mountRoot), unescapeMount(mountPoint))) {
      const [quota, period] = isV2
        ? read(folder, 'cpu.max').split(' ')
        : [read(folder, 'cpu.cfs_quota_us'), read(folder, 'cpu.cfs_period_us')];
      // No limit is written as "max" or -1.
      const cpus = Number(quota) / Number(period);
      if (cpus > 0) lowest = Math.min(lowest, cpus);
    }
  }
  return lowest;
}

function hasCpu(list = ''): boolean {
  return list.split(',').includes('cpu');
}

/** Without a cgroup namespace `group` is the host's path, of which a container's mount shows only the end. */
function foldersDownTo(group: string, mountRoot: string, mountPoint: string): string[] {
  const stepsOf = (path: string) => path.split('/').filter(Boolean);
  const [steps, hidden] = [stepsOf(group), stepsOf(mountRoot)];
  const below = steps.slice(hidden.length);
  // The mount is of another part of the tree, whose limits are not this process's.
  if (hidden.some((step, index) => step !== steps[index]) || below.includes('..')) return [];
  return [mountPoint, ...below.map((_, index) => join(mountPoint, ...below.slice(0, index + 1)))];
}

/** The mount table writes a space or a backslash in octal. */
function unescapeMount(path: string): string {
  return path.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(Number.parseInt(octal, 8)));
}
