/** HANDOFF_SCALE=50 runs fifty times as many schedules. HANDOFF_SEED=n runs that one, and prints what happens in it. */
export const SCALE = Number(process.env.HANDOFF_SCALE ?? 1);
const SEED = process.env.HANDOFF_SEED;

/** `npm test` has four minutes, so it runs a quarter of a long series unless HANDOFF_SCALE is set. */
const IS_BRIEF = process.env.npm_lifecycle_event === 'test' && process.env.HANDOFF_SCALE === undefined;
/** No series is cut below this, so those that must fail with a safeguard taken out are run whole. */
const FEWEST = 15;

/** How many of a series of `count` seeds this run has time for. */
export const affordable = (count) => (IS_BRIEF ? Math.min(count, Math.max(Math.ceil(count / 4), FEWEST)) : count);

/** Adds up the `violations` and `counts` that `run(seed, trace)` resolves with. */
export async function runSchedules(count, run) {
  const seeds = SEED ? [Number(SEED)] : Array.from({ length: affordable(Math.ceil(count * SCALE)) }, (_, i) => i);
  const violations = [];
  const counts = {};
  for (const seed of seeds) {
    const result = await run(seed, SEED ? console.log : undefined);
    violations.push(...result.violations.map((violation) => `${violation} (seed ${seed})`));
    for (const [name, n] of Object.entries(result.counts)) counts[name] = (counts[name] ?? 0) + n;
    await new Promise(setImmediate);
  }
  return { violations, counts };
}

export const kindsOf = (violations) => [...new Set(violations.map((violation) => violation.split(':')[0]))];
export const happened = (counts) => Object.keys(counts).filter((name) => counts[name] > 0);
