import { writeFileSync } from 'node:fs';
import { cpus, loadavg, release, totalmem } from 'node:os';
import { figure, printTable } from './table.mjs';
import { versions } from './versions.mjs';

export const MB = 1e6;

const COMPARISONS = {
  'at least': (value, bound) => value >= bound,
  'at most': (value, bound) => value <= bound,
  under: (value, bound) => value < bound,
};

/** Prints tables and targets, and keeps them in the file named by `flags.json`, if any, as they come. */
export function createReport(flags) {
  const data = {
    version: 1,
    date: new Date().toISOString(),
    machine: { cpu: cpus()[0]?.model, cores: cpus().length, memory: totalmem(), kernel: release(), load: loadavg()[0] },
    versions: flags.json && versions(),
    flags,
    tables: {},
    targets: [],
  };
  const save = () => flags.json && writeFileSync(flags.json, `${JSON.stringify(data, null, 2)}\n`);
  return {
    table(id, title, columns, rows) {
      printTable(title, columns, rows);
      data.tables[id] = { title, rows };
      save();
    },
    /**
     * As in `target('idle memory', 62, 'under', 80, ' MB')`. Gives whether it is met.
     * One whose figures were not taken is left out.
     */
    target(name, value, comparison, bound, unit = '') {
      if ([value, bound].some((each) => each === undefined || Number.isNaN(each))) return;
      const met = COMPARISONS[comparison](value, bound);
      const wanted = `${comparison} ${figure(bound)}${unit}`;
      console.log(`${met ? 'met   ' : 'MISSED'}  ${name}: ${figure(value)}${unit} (target: ${wanted})`);
      data.targets.push({ name, value, comparison, bound, met });
      save();
      return met;
    },
    missed: () => data.targets.filter(({ met }) => !met),
  };
}

/** Runs one part of a benchmark. If it fails, says so and sets the exit code, but lets the other parts run. */
export async function attempt(name, body) {
  try {
    await body();
  } catch (error) {
    console.error(`\nFAILED  ${name}: ${error.message}`);
    process.exitCode = 1;
  }
}
