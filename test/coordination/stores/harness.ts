import { expect, onTestFinished, vi } from 'vitest';

export const until = (check) => vi.waitFor(check, { timeout: 20_000, interval: 5 });

/** Starts a store, records what it says, and closes it when the test ends. */
export async function started(store, wait = until) {
  const seen = { store, snapshots: [], problems: [], warnings: [], fatals: [] };
  onTestFinished(() => store.close());
  await store.start({
    onSnapshot: (snapshot) => seen.snapshots.push(snapshot),
    onProblem: (problem) => seen.problems.push(problem),
    onWarning: (warning) => seen.warnings.push(warning),
    onFatal: (error) => seen.fatals.push(error),
  });
  seen.assignment = () => seen.snapshots.at(-1).assignment;
  seen.leases = () => Object.fromEntries(seen.snapshots.at(-1).leases);
  seen.waitForLeases = (leases) => wait(() => expect(seen.leases()).toEqual(leases));
  seen.waitForProblem = (pattern) => wait(() => expect(seen.problems.at(-1)).toMatch(pattern));
  /** Resolves with the token. */
  seen.waitForText = async (text) => {
    await wait(() => expect(seen.assignment()?.text).toBe(text));
    return seen.assignment()?.token;
  };
  /** Writes over what was last seen, and resolves with the new token. */
  seen.replace = async (text) => {
    const over = seen.assignment()?.token;
    expect(await store.write(text, over)).toBe(true);
    await wait(() => expect(seen.assignment()?.token).not.toBe(over));
    return seen.waitForText(text);
  };
  return seen;
}
