import { setTimeout as sleep } from 'node:timers/promises';
import { spread, worst } from './figures.mjs';
import { PROGRAMS, startMember } from './programs.mjs';

const SIZE = 5;
const STALL = 3_000;
/** Longer than either program takes to act on a suspicion that the stall has raised. */
const AFTER_STALL = 8_000;
const PATIENCE = 60_000;
/** Keeps the clusters from doing the same thing at the same moment. */
const STAGGER = 1_700;

/** Does `act`, and gives the milliseconds until all of the members have printed the text. */
async function untilAll(members, text, act) {
  const start = performance.now();
  act?.();
  for (; performance.now() - start < PATIENCE; await sleep(20)) {
    const times = members.map((member) => member.printed(text));
    if (!times.includes(undefined)) return Math.max(...times) - start;
  }
  throw new Error(`not every member printed "${text}" within ${PATIENCE} ms`);
}

/** One cluster's life: its fifth member changes, stalls and is killed, and a new fifth goes silent. */
async function round(program) {
  const members = [];
  const add = async (name) => {
    members.push(await startMember(program, name, members[0]?.address));
    for (const member of members) await untilAll(members, program.joined(member.name));
  };
  const dropAfter = async (signal) => {
    // At any point of the protocol's period.
    await sleep(2_000 + Math.random() * 1_000);
    const { name, child } = members.pop();
    const ms = await untilAll(members, program.dropped(name), () => child.kill(signal));
    child.kill('SIGKILL');
    return ms;
  };

  while (members.length < SIZE) await add(`n${members.length}`);
  await sleep(2_000 + Math.random() * 1_000);
  const { name, child } = members.at(-1);
  const change =
    program.reweighted && (await untilAll(members, program.reweighted(name, 2), () => child.stdin.write('2\n')));
  child.kill('SIGSTOP');
  await sleep(STALL);
  child.kill('SIGCONT');
  await sleep(AFTER_STALL);
  const kept = !members.some((member) => members.some((other) => member.printed(program.dropped(other.name))));
  // Where the stall was taken for a death, the line that the kill is timed by has been printed already.
  if (!kept) {
    await dropAfter('SIGKILL');
    await add('second');
  }
  const crash = await dropAfter('SIGKILL');
  await add('last');
  const silence = await dropAfter('SIGSTOP');
  for (const member of members) member.child.kill('SIGKILL');
  return { change, kept, crash, silence };
}

export async function benchProcesses(report, rounds) {
  const names = Object.keys(PROGRAMS).filter((name) => PROGRAMS[name].installed());
  if (!names.includes('serf')) console.log('serf is not installed: measuring ringhop alone.\n');
  const measure = (name) =>
    Promise.all(Array.from({ length: rounds }, (_, at) => sleep(at * STAGGER).then(() => round(PROGRAMS[name]))));
  const results = await Promise.all(names.map(measure));
  const times = (key) => results.map((runs) => (runs[0][key] ? spread(runs.map((run) => run[key])) : 'not measured'));
  report.table(
    'processes',
    `${SIZE} processes, ${rounds} rounds`,
    ['', ...names],
    [
      ['`kill -9` is known to all survivors', ...times('crash')],
      ['A 3 s stall drops nobody', ...results.map((runs) => `${runs.filter(({ kept }) => kept).length} of ${rounds}`)],
      ['A silent member is dropped by all', ...times('silence')],
      ['A new weight reaches all', ...times('change')],
    ],
  );
  const [own] = results;
  report.target('the slowest kill -9', worst(own, 'crash'), 'under', 1_500, ' ms');
  report.target('stalls that dropped a member', own.filter(({ kept }) => !kept).length, 'at most', 0);
  report.target('the longest stay of a silent member', worst(own, 'silence'), 'at most', 10_000, ' ms');
}
