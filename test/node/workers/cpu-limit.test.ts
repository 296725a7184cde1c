import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { autoWorkerCount } from '../../../src/node/workers/cpu-limit.ts';
import { scratchFolder } from '../../support/programs.ts';

const v2 = (root = '/', at = '/cg') => `30 24 0:26 ${root} ${at} rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate`;
const v1 = (name, root = '/') => `31 24 0:27 ${root} /cg/${name} ro,relatime - cgroup cgroup rw,${name}`;
const quota = (folder, cpus) => ({
  [`${folder}/cpu.cfs_quota_us`]: cpus < 0 ? -1 : cpus * 50_000,
  [`${folder}/cpu.cfs_period_us`]: 50_000,
});

/** On a machine with 16 cores. */
function workers(cgroup, mounts, files) {
  const root = scratchFolder();
  const mountinfo = ['24 1 8:1 / / rw - ext4 /dev/sda1 rw', ...mounts].join('\n');
  for (const [path, text] of Object.entries({
    'proc/self/cgroup': cgroup,
    'proc/self/mountinfo': mountinfo,
    ...files,
  })) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), `${text}\n`);
  }
  return autoWorkerCount(16, root);
}

test.each([
  ['25000 100000', 1],
  ['150000 100000', 1],
  ['250000 100000', 2],
  ['200000 50000', 4],
  ['6400000 100000', 16],
  ['max 100000', 16],
  ['', 16],
  ['nonsense', 16],
])('in a cgroup namespace, a cpu.max of %j gives %i', (max, count) => {
  expect(workers('0::/', [v2()], { 'cg/cpu.max': max })).toBe(count);
});

test('the lowest limit on the way to the own cgroup counts, and no other', () => {
  const files = {
    'cg/pods/cpu.max': '800000 100000',
    'cg/pods/a/cpu.max': '300000 100000',
    'cg/pods/a/cri:1/cpu.max': 'max 100000',
    'cg/pods/b/cpu.max': '100000 100000',
  };
  expect(workers('0::/pods/a/cri:1', [v2()], files)).toBe(3);
});

test("without a namespace, a container's mount starts at its own cgroup", () => {
  const groups = '5:cpuset:/other\n4:cpu,cpuacct:/docker/1/app\n0::/';
  const mounts = [v1('cpuset'), v1('cpu,cpuacct', '/docker/1'), v2('/', '/cg/unified')];
  const files = { ...quota('cg/cpu,cpuacct', 5.5), ...quota('cg/cpu,cpuacct/app', -1), ...quota('cg/cpuset', 1) };
  expect(workers(groups, mounts, files)).toBe(5);
  expect(workers(groups, mounts, { ...files, ...quota('cg/cpu,cpuacct/app', 2) })).toBe(2);
  expect(workers('0::/a\\x2db', [v2('/a\\134x2db', '/c\\040g')], { 'c g/cpu.max': '200000 100000' })).toBe(2);
});

test('a mount of some other cgroup, or none at all, leaves the cores', () => {
  const files = { 'cg/cpu.max': '100000 100000' };
  expect(workers('0::/docker/12', [v2('/docker/1')], files)).toBe(16);
  expect(workers('0::/../outside', [v2()], files)).toBe(16);
  expect(autoWorkerCount(3, scratchFolder())).toBe(3);
});
