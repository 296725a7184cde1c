import { SetupError } from '../common/errors.ts';
import { isMap } from '../common/json-fields.ts';
import { formatProblem, InvalidSettings, type SettingPath, type SettingProblem } from '../settings/problems.ts';
import { TOP_LEVEL } from '../settings/setting.ts';
import { FORWARD_NAMES, type ForwardPatch, forwardPatch, wholeForward } from './blocks/forward.ts';
import type { ForwardConfig, ForwardInput, Ownership } from './types.ts';

// `forward` is inherited: the top level's, then a ring's, then a route's or a call's. Each is a layer.

/** A patch, and where it was written. */
export interface ForwardLayer {
  readonly patch: ForwardPatch;
  readonly path: SettingPath;
}

const GUARANTEES = {
  exclusive: 'which promises that only one member works on a key at a time',
  pinned: "which promises that a key's requests go only to the member that holds its data",
};

const EFFECTS = {
  hedge: 'sends a request to a second member',
  replicate: 'sends a request to several members',
  maxLoad: "sends a busy member's requests to another",
};

/** Later patches win, setting by setting, also inside a block such as `retry`. */
export function mergePatches(patches: readonly ForwardPatch[]): ForwardPatch {
  const merged: ForwardPatch = {};
  for (const patch of patches) {
    for (const name of FORWARD_NAMES) {
      const [inherited, value] = [merged[name], patch[name]];
      merged[name] = isMap(inherited) && isMap(value) ? { ...inherited, ...value } : (value ?? inherited);
    }
  }
  return merged;
}

/** Merges the layers and fills in the defaults. `ring` is absent for the top level, which no request uses as it is. */
export function resolveForward(
  layers: readonly ForwardLayer[],
  ring?: { title: string; ownership: Ownership },
): ForwardConfig {
  const whereIs = (key: string | number): SettingPath => {
    const setsKey = ({ patch }: { patch: Record<string, unknown> }) => patch[key] !== undefined;
    return [...(layers.findLast(setsKey)?.path ?? []), key];
  };
  const forward = withDefaults(layers, whereIs);
  const problems: SettingProblem[] = [];
  for (const key of ['hedge', 'replicate', 'maxLoad'] as const) {
    if (forward[key] === undefined) continue;
    if (ring !== undefined && ring.ownership !== 'preferred') {
      const { title, ownership } = ring;
      const fix = 'Keep it to rings with ownership: preferred';
      problems.push({
        path: whereIs(key),
        message: `${EFFECTS[key]}, but ${title} is ${ownership}, ${GUARANTEES[ownership]}. ${fix}`,
      });
    } else if (key !== 'replicate' && forward.replicate !== undefined) {
      const message = `cannot be used with replicate, whose copies must reach fixed members: set one of them to false`;
      problems.push({ path: whereIs(key), message });
    }
  }
  const { acks, copies = 0 } = forward.replicate ?? {};
  if (typeof acks === 'number' && acks > copies) {
    problems.push({
      path: [...whereIs('replicate'), 'acks'],
      message: `${acks} acks can never come from ${copies} copies: lower acks or raise copies`,
    });
  }
  if (problems.length > 0) throw new InvalidSettings(problems);
  return forward;
}

function withDefaults(layers: readonly ForwardLayer[], whereIs: (key: string | number) => SettingPath): ForwardConfig {
  try {
    return wholeForward.read(mergePatches(layers.map(({ patch }) => patch)), TOP_LEVEL);
  } catch (error) {
    if (!(error instanceof InvalidSettings)) throw error;
    const moved = ({ path: [key = '', ...rest], message }: SettingProblem) => ({
      path: [...whereIs(key), ...rest],
      message,
    });
    throw new InvalidSettings(error.problems.map(moved));
  }
}

/** One call's overrides on top of a ring's settings. Throws a SetupError. */
export function parseForward(
  partial: ForwardInput | undefined,
  base: ForwardConfig,
  ownership: Ownership,
): ForwardConfig {
  if (partial === undefined) return base;
  // A value that follows from another by default goes on following it.
  const { retry, rateLimit } = base;
  const inherited: ForwardPatch = {
    ...base,
    retry: retry.maxRetries === retry.schedule.length ? { ...retry, maxRetries: undefined } : retry,
    rateLimit:
      rateLimit && rateLimit.burst === Math.ceil(rateLimit.rate) ? { ...rateLimit, burst: undefined } : rateLimit,
  };
  try {
    const patch = forwardPatch.read(partial, TOP_LEVEL);
    const layers = [inherited, patch].map((each) => ({ patch: each, path: [] }));
    return resolveForward(layers, { title: 'the ring', ownership });
  } catch (error) {
    throw error instanceof InvalidSettings ? new SetupError(error.problems.map(formatProblem).join('\n')) : error;
  }
}
