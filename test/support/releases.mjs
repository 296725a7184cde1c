import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';

/**
 * Every release that this checkout is held to. `configParser` is the module with that release's `parseConfig`, which
 * tells the tests which configs it took.
 */
export const RELEASES = [
  { name: '0.1.0', commit: '6fb4ceb6b97f5e4a6dfcfaf54936988163676511', configParser: 'dist/config/parse.js' },
];

export const ROOT = join(import.meta.dirname, '../..');
const CACHE = join(ROOT, 'node_modules/.cache/ringhop-releases');
export const TSC = join(ROOT, 'node_modules/typescript/bin/tsc');

const inHistory = (commit) => spawnSync('git', ['cat-file', '-e', `${commit}^{commit}`], { cwd: ROOT }).status === 0;

function build(commit, folder) {
  mkdirSync(CACHE, { recursive: true });
  // Test files run side by side, so each builds in a folder of its own, and the first to finish moves it into place.
  const draft = mkdtempSync(`${folder}-`);
  // vitest.config.mjs keeps them from other processes.
  const certificates = process.env.RINGHOP_TEST_REGISTRY_CA_CERTS;
  const env = { ...process.env, ...(certificates && { NODE_EXTRA_CA_CERTS: certificates }) };
  const options = { cwd: draft, env, stdio: 'pipe', timeout: 300_000, maxBuffer: 256 * 2 ** 20 };
  try {
    execFileSync('tar', ['-x'], {
      ...options,
      input: execFileSync('git', ['archive', commit], { ...options, cwd: ROOT }),
    });
    execFileSync('npm', 'ci --omit=dev --ignore-scripts --prefer-offline --no-audit --no-fund'.split(' '), options);
    // Its types were checked when it was released, so its development tools need not be installed.
    execFileSync(process.execPath, [TSC, '--noCheck'], options);
    renameSync(draft, folder);
  } catch (cause) {
    if (!existsSync(folder))
      throw new Error(`cannot build ${commit}: ${cause.message}${cause.stdout ?? ''}`, { cause });
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
}

/** The folder of a release, which is built on first use. Undefined if git's history does not have it. */
export function builtRelease(commit) {
  const folder = join(CACHE, commit);
  if (!existsSync(folder) && inHistory(commit)) build(commit, folder);
  return existsSync(folder) ? folder : undefined;
}
