import type { TimerGroup } from './timer-group.ts';

export interface EvictionHooks {
  /** Runs while this node is still a member. */
  before?(): unknown;
  /** Runs once peers have been told. */
  after?(): unknown;
}

/** A hook that hangs must not keep a node in the ring. */
const HOOK_TIMEOUT = 10_000;

/** @internal Runs one phase of all hooks side by side, and gives the errors. */
export async function runEvictionHooks(
  hooks: Iterable<EvictionHooks>,
  phase: keyof EvictionHooks,
  timers: TimerGroup,
): Promise<unknown[]> {
  const run = (hook: EvictionHooks): Promise<unknown> =>
    new Promise((resolve, reject) => {
      const timer = timers.after(HOOK_TIMEOUT, () => reject(new Error(`took more than ${HOOK_TIMEOUT} ms`)));
      void (async () => hook[phase]?.())()
        .then(resolve, reject)
        .finally(() => timer.cancel());
    });
  const results = await Promise.allSettled([...hooks].map(run));
  return results.flatMap((result) => (result.status === 'rejected' ? [result.reason] : []));
}
