import type { Clock, Timer } from '../../common/clock.ts';
import { RangeSet } from '../../ring/ranges.ts';
import type { OwnershipChange } from './controller.ts';

/** May be called again with the same change after it has failed. `signal` aborts when the handoff stops waiting. */
export type Hook = (change: OwnershipChange, signal: AbortSignal) => Promise<void> | void;

/** For any one shard or range the order is: last request, `release`, `acquire` at the new owner, first request. */
export interface Hooks {
  readonly acquire?: Hook | undefined;
  readonly release?: Hook | undefined;
}

/** Which of the two. */
export type HookName = keyof Hooks;

/** At a time, of each hook at one service. What becomes ready meanwhile is gathered into the next call. */
export const MAX_HOOK_CALLS = 4;

/** What can be released now. Without shards a hook is given whole ranges, not ranges with holes the size of one key. */
export function idlePart(ranges: RangeSet, busy: RangeSet, sharded: boolean): RangeSet {
  if (sharded || busy.isEmpty) return ranges.subtract(busy);
  return RangeSet.of(ranges.pairs.filter((pair) => RangeSet.of([pair]).intersect(busy).isEmpty));
}

interface RunHookDeps {
  readonly hook: Hook;
  readonly change: OwnershipChange;
  readonly timeout: number;
  failed(error: unknown, final: boolean): void;
  /** After success or the timeout; never before `runHook` has returned. */
  done(): void;
}

const FIRST_RETRY = 50;
const LONGEST_RETRY = 1000;

/** Tries a hook until it succeeds or the timeout has passed. Returns a function that abandons it. */
export function runHook(clock: Clock, { hook, change, timeout, failed, done }: RunHookDeps): () => void {
  const controller = new AbortController();
  let over = false;
  let retry: Timer | undefined;

  const deadline = clock.after(timeout, () => {
    abandon();
    failed(new Error(`The hook did not succeed within ${timeout} ms`), true);
    done();
  });

  function stop(): void {
    over = true;
    deadline.cancel();
    retry?.cancel();
  }

  function abandon(): void {
    stop();
    controller.abort();
  }

  async function attempt(delay: number): Promise<void> {
    try {
      await hook(change, controller.signal);
    } catch (error) {
      if (over) return;
      retry = clock.after(delay, () => attempt(Math.min(delay * 2, LONGEST_RETRY)));
      failed(error, false);
      return;
    }
    if (over) return;
    stop();
    done();
  }

  // From a timer, so that the user's code never runs in the middle of a step of the handoff.
  retry = clock.after(0, () => attempt(FIRST_RETRY));
  return abandon;
}
