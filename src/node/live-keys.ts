import { setTimeout as sleep } from 'node:timers/promises';
import { systemClock as clock } from '../common/clock.ts';
import type { Config } from '../config/types.ts';
import type { Surveyor } from '../ownership/linger/survey.ts';
import type { Ring } from '../ring/ring.ts';
import { AnswerChecks } from './answer-checks.ts';
import { type Role, selfOf } from './from-config.ts';
import type { ViewPublisher } from './view-publisher.ts';

interface LiveKeysDeps {
  readonly config: Config;
  readonly role: Role;
  readonly views: ViewPublisher;
  readonly surveyor: Surveyor;
}

/** How often, in ms, a draining member looks. */
const POLL = 100;
/** Each survey reads the whole record of recent keys, so they take no more than this part of the time. */
const SURVEY_SHARE = 0.1;

/**
 * Resolves when a draining member has no live keys left, or at the deadline. Those are the keys that linger at it and,
 * as a member that stays on its list gives no key away, any others that were in use when it began to wait.
 */
export async function waitForLiveKeys(
  { config, role, views, surveyor }: LiveKeysDeps,
  deadline: number,
): Promise<void> {
  const self = selfOf(config, role);
  const rings = [...(views.view?.rings ?? [])].filter(([name]) => config.rings[name]?.linger);
  if (self === undefined || rings.length === 0) return;
  const inUse = async (): Promise<Set<string>> => {
    const found = await Promise.all(rings.map(([name, ring]) => positionsInUse(surveyor, name, ring)));
    return new Set(found.flat());
  };
  const service = new AnswerChecks(role, () => config);
  service.watch([self], () => {});
  let live = await inUse();
  let pause = POLL;
  while ((live.size > 0 || !views.lingering.isEmpty) && !service.isDead(self) && clock.now() < deadline) {
    await sleep(Math.min(pause, deadline - clock.now()));
    if (live.size === 0) continue;
    const start = clock.now();
    const still = await inUse();
    live = new Set([...live].filter((key) => still.has(key)));
    pause = Math.max(POLL, (clock.now() - start) / SURVEY_SHARE);
  }
  service.close();
}

function positionsInUse(surveyor: Surveyor, name: string, { spec }: Ring): Promise<string[]> {
  return new Promise((resolve) => {
    // On a ring without members every key would move.
    const end = surveyor.survey(name, { next: { spec, members: [] }, holds: false }, ({ open, recent }) => {
      end();
      resolve([...open, ...recent].map((position) => `${position} ${name}`));
    });
  });
}
