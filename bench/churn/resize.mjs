import { setTimeout as sleep } from 'node:timers/promises';

/** Between the reloads of two gateways, as a deployment tool might leave. */
export const RELOAD_GAP = 400;

/** Gives each gateway the new list, `gap` milliseconds after the last. */
export async function reloadInTurn({ gateways, members }, gap = RELOAD_GAP) {
  for (const [at, gateway] of gateways.entries()) {
    if (at > 0) await sleep(gap);
    await gateway.setMembers(members);
  }
}

/** Goes from 3 members to 5 and back with `resize(count)`, for as long as `more(cyclesDone)` is true. */
export async function outAndIn({ seconds }, resize, more) {
  for (let done = 0; more(done); done++) {
    if (done > 0) await sleep(seconds * 1000);
    await resize(5);
    await sleep(seconds * 1000);
    await resize(3);
  }
}
