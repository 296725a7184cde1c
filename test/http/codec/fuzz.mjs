import { spawnSync } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { join } from 'node:path';
import { parseArgs } from 'node:util';

const USAGE = 'usage: npm run fuzz -- [--minutes 1] [--seed NUMBER]';

function readOptions() {
  try {
    const { values } = parseArgs({ options: { minutes: { type: 'string' }, seed: { type: 'string' } } });
    const [minutes, seed] = [Number(values.minutes ?? 1), Number(values.seed ?? randomInt(2 ** 30))];
    if (!(minutes > 0 && minutes <= 30_000)) throw new Error('--minutes takes a number above 0, up to 30000');
    if (!Number.isSafeInteger(seed)) throw new Error('--seed takes a whole number');
    return { minutes, seed };
  } catch (error) {
    console.error(`${error.message}\n${USAGE}`);
    return process.exit(2);
  }
}

const { minutes, seed } = readOptions();
console.log(`fuzzing for ${minutes} min on Node ${process.versions.node}, from --seed ${seed}`);
const files = ['test/http/codec/differential.test.ts', 'test/http/codec/relayed.test.ts'];
const { status } = spawnSync(process.execPath, ['node_modules/vitest/vitest.mjs', 'run', '--bail=1', ...files], {
  cwd: join(import.meta.dirname, '../../..'),
  stdio: 'inherit',
  env: { ...process.env, RINGHOP_FUZZ_SECONDS: `${minutes * 60}`, RINGHOP_FUZZ_SEED: `${seed}` },
});
process.exit(status ?? 1);
