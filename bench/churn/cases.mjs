import { scoped } from '../lib/processes.mjs';
import { attempt } from '../lib/report.mjs';
import { addTrials } from './trial.mjs';

/** A row for each of `cases` that was asked for, over `--runs` trials. What `runCase(id)` starts is killed after it. */
export async function runCases({ flags }, prefix, cases, runCase) {
  const rows = [];
  for (const id of Object.keys(cases).filter((each) => flags.cases.includes(each))) {
    const label = `${prefix}, ${cases[id].label}`;
    const results = [];
    for (let i = 0; i < flags.runs; i++) {
      await attempt(label, async () => results.push(await scoped(() => runCase(id), 0)));
    }
    const times = flags.runs > 1 ? `, ${results.length} runs` : '';
    if (results.length > 0) rows.push({ id, label: label + times, ...results.reduce(addTrials) });
  }
  return rows;
}
