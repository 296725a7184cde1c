import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { describe, test } from 'vitest';

/**
 * Every release that this checkout is held to. `configParser` is the module with that release's `parseConfig`, which
 * tells the tests which configs it took.
 */
const RELEASES = [
  { name: '0.1.0', commit: '6fb4ceb6b97f5e4a6dfcfaf54936988163676511', configParser: 'dist/config/parse.js' },
];

export const ROOT = join(import.meta.dirname, '../..');
const CACHE = join(ROOT, 'node_modules/.cache/ringhop-releases');
export const TSC = join(ROOT, 'node_modules/typescript/bin/tsc');

/** A built ringhop, reached as its package.json tells users to. */
function packageAt(folder, name) {
  const read = (file) => readFileSync(join(folder, file), 'utf8');
  const { bin, exports } = JSON.parse(read('package.json'));
  const require = createRequire(join(folder, 'package.json'));
  const docs = readdirSync(join(folder, 'docs')).filter((file) => file.endsWith('.md'));
  const pages = ['README.md', ...docs.map((file) => `docs/${file}`)];
  return {
    name,
    folder,
    read,
    require,
    cli: join(folder, bin.ringhop),
    types: join(folder, exports['.'].types),
    library: () => require('ringhop'),
    /** The manual's fenced blocks in one language. `kind` is what follows the language on the fence. */
    examples: (language) => pages.flatMap((page) => fencedBlocks(page, read(page), language)),
  };
}

function fencedBlocks(page, text, language) {
  const fence = new RegExp(`^( *)\`\`\`${language}\\b(.*)\\n([\\s\\S]*?)^ *\`\`\``, 'gm');
  return [...text.matchAll(fence)].map(({ 1: indent, 2: kind, 3: body, index }) => ({
    where: `${page}:${text.slice(0, index).split('\n').length}`,
    kind: kind.trim(),
    text: body.replace(new RegExp(`^${indent}`, 'gm'), ''),
  }));
}

export const current = packageAt(ROOT, 'current');

const inHistory = (commit) => spawnSync('git', ['cat-file', '-e', `${commit}^{commit}`], { cwd: ROOT }).status === 0;

function build(commit, folder) {
  mkdirSync(CACHE, { recursive: true });
  // Test files run side by side, so each builds in a folder of its own, and the first to finish moves it into place.
  const draft = mkdtempSync(`${folder}-`);
  const options = { cwd: draft, stdio: 'pipe', timeout: 300_000, maxBuffer: 256 * 2 ** 20 };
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

/** Declares a suite for each release. One that is not in git's history is skipped; in CI that is a failure. */
export function describeReleases(suite) {
  for (const { name, commit, ...rest } of RELEASES) {
    const folder = join(CACHE, commit);
    if (!existsSync(folder) && inHistory(commit)) build(commit, folder);
    if (existsSync(folder)) {
      describe(`release ${name}`, () => suite({ ...packageAt(folder, name), ...rest }));
      continue;
    }
    const absent = `release ${name} (${commit}) is not in git's history; a shallow clone needs git fetch --unshallow`;
    if (process.env.CI) throw new Error(`${absent}. CI may not skip its tests`);
    console.warn(`${absent}. Skipping the tests that need it`);
    test.skip(`release ${name}`);
  }
}
