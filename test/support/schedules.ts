/** HANDOFF_SCALE=50 runs fifty times as many schedules. HANDOFF_SEED=n runs that one, and prints what happens in it. */
export const SCALE = Number(process.env.HANDOFF_SCALE ?? 1);
const SEED = process.env.HANDOFF_SEED;

/** Adds up the `violations` and `counts` that `run(seed, trace)` resolves with. */
export async function runSchedules(count, run) {
  const seeds = SEED ? [Number(SEED)] : Array.from({ length: Math.ceil(count * SCALE) }, (_, i) => i);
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
