import { test } from 'vitest';
import { seededRandom } from '../../support/random.ts';
import { affordable } from '../../support/schedules.ts';

// `npm run fuzz` sets these.
const SECONDS = Number(process.env.RINGHOP_FUZZ_SECONDS ?? 0);
const FIRST_SEED = Number(process.env.RINGHOP_FUZZ_SEED ?? 1);

/**
 * A test that runs `check(random, count)` for so many seeds, or for as long as `npm run fuzz` asks. `count(name)` tallies
 * what a case came to, and each of `outcomes` must occur, so that the cases cannot all miss the point.
 */
export function testSeeds(name, { seeds, outcomes }, setUp) {
  test.concurrent(name, { timeout: (SECONDS + 60) * 1000 }, async ({ expect, onTestFinished }) => {
    const check = await setUp(onTestFinished);
    const counts = Object.fromEntries(outcomes.map((outcome) => [outcome, 0]));
    const until = performance.now() + SECONDS * 1000;
    let seed = FIRST_SEED;
    for (; seed < FIRST_SEED + affordable(seeds) || performance.now() < until; seed++) {
      await check(seededRandom(seed), (outcome) => counts[outcome]++).catch((error) => {
        error.message = `with --seed ${seed}: ${error.message}`;
        // vitest would show it only when the other tests have used up their time.
        if (SECONDS > 0) console.error(error.message);
        throw error;
      });
    }
    if (SECONDS > 0) console.log(`${name}: ${seed - FIRST_SEED} cases, ${JSON.stringify(counts)}`);
    for (const outcome of outcomes) expect(counts[outcome], outcome).toBeGreaterThan(0);
  });
}
