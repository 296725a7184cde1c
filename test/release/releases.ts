import { readdirSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { describe, test } from 'vitest';
import { builtRelease, RELEASES, ROOT, TSC } from '../support/releases.mjs';

export { ROOT, TSC };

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

/** Declares a suite for each release. One that is not in git's history is skipped; in CI that is a failure. */
export function describeReleases(suite) {
  for (const { name, commit, ...rest } of RELEASES) {
    const folder = builtRelease(commit);
    if (folder !== undefined) {
      describe(`release ${name}`, () => suite({ ...packageAt(folder, name), ...rest }));
      continue;
    }
    const absent = `release ${name} (${commit}) is not in git's history; a shallow clone needs git fetch --unshallow`;
    if (process.env.CI) throw new Error(`${absent}. CI may not skip its tests`);
    console.warn(`${absent}. Skipping the tests that need it`);
    test.skip(`release ${name}`);
  }
}
