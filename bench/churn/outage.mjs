import { setTimeout as sleep } from 'node:timers/promises';
import { now } from '../lib/clock.mjs';

// Before etcd is back: time enough for a change to take effect, were it not made to wait.
const MOST_NOTICE = 10_000;

/** Kills etcd for `--outage` seconds, and calls `askForChange` in the second half. Gives the time of the restart. */
export async function throughOutage({ etcd, flags }, askForChange) {
  const length = flags.outage * 1000;
  const notice = Math.min(length / 2, MOST_NOTICE);
  await etcd.kill();
  await sleep(length - notice);
  const restart = async () => {
    await sleep(notice);
    const at = now();
    await etcd.start();
    return at;
  };
  const [restartedAt] = await Promise.all([restart(), askForChange()]);
  return restartedAt;
}
