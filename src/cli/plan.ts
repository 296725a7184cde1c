import { createReadStream } from 'node:fs';
import { isDeepStrictEqual } from 'node:util';
import { SetupError } from '../common/errors.ts';
import { type Key, toKey } from '../ring/key.ts';
import { planMove } from '../ring/move-plan.ts';
import { Ring } from '../ring/ring.ts';
import type { Invocation } from './commands.ts';
import { keyLines } from './key-lines.ts';
import { checkRingName } from './listed.ts';
import { print, printJson, warn } from './output.ts';
import { describePlan, planAsJson } from './plan-report.ts';
import { readSides, ringOf, type Side } from './plan-sides.ts';

/** They are held in memory, to count each once. */
const MOST_KEYS = 5_000_000;

export async function plan(call: Invocation): Promise<void> {
  const [before, after] = await readSides(call);
  const names = [...new Set([before, after].flatMap(({ config }) => Object.keys(config.rings)))];
  if (call.ring !== undefined) checkRingName(call.ring, names);
  const keys = call.keys === undefined ? undefined : await readKeys(call.keys);

  const plans = (call.ring === undefined ? names : [call.ring]).map((name) => {
    const [from, to] = [ringOf(before, name), ringOf(after, name)];
    // A ring that one side lacks is the same ring without members.
    const none = Ring.build(((from ?? to) as Ring).spec, []);
    const move = planMove(from ?? none, to ?? none, keys);
    return { name, move, from: from ?? none, to: to ?? none };
  });
  warnOfRoutes(before, after);
  if (call.json) await printJson({ rings: plans.map(planAsJson) });
  else await print(plans.map(describePlan).join('\n'));
}

async function readKeys(file: string): Promise<Set<Key>> {
  const [name, input] = file === '-' ? ['standard input', process.stdin] : [file, createReadStream(file)];
  const keys = new Set<Key>();
  for await (const batch of keyLines(name, input)) {
    for (const key of batch) keys.add(toKey(key));
    if (keys.size > MOST_KEYS) throw new SetupError(`${name}: has over 5,000,000 different keys: give a sample`);
  }
  if (keys.size === 0) throw new SetupError(`${name}: has no keys: write one a line`);
  return keys;
}

function warnOfRoutes(before: Side, after: Side): void {
  for (const { name, ring, key } of after.config.routes) {
    const old = before.config.routes.filter((route) => route.name === name);
    if (old.length > 0 && !old.some((route) => route.ring === ring && isDeepStrictEqual(route.key, key))) {
      warn(`route ${name} has another ring or key in NEW, which may move its requests and is not counted here`);
    }
  }
}
