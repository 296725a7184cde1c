import { SetupError } from '../common/errors.ts';
import { isMap } from '../common/json-fields.ts';
import { block } from '../settings/combinators.ts';
import { formatProblem, InvalidSettings, runAll, type SettingPath } from '../settings/problems.ts';
import { required, TOP_LEVEL } from '../settings/setting.ts';
import { customMembership } from './blocks/membership.ts';
import { crossCheck } from './cross-checks.ts';
import { topLevelSettings } from './definition.ts';
import { type ConfigMode, resolveDraft } from './resolve.ts';
import type { Config } from './types.ts';

const topLevel = block(topLevelSettings);
const withCustomSource = block({ ...topLevelSettings, membership: required(customMembership, '') });

/** Checks proxy.yaml given as an object. Throws a SetupError with a line for each mistake. */
export function parseConfig(input: unknown, mode: ConfigMode): Config {
  try {
    return readConfig(input, mode, TOP_LEVEL.folderOf);
  } catch (error) {
    if (!(error instanceof InvalidSettings)) throw error;
    throw new SetupError([...new Set(error.problems.map(formatProblem))].join('\n'));
  }
}

/** Like `parseConfig`, but throws `InvalidSettings`, so that the caller can say where in a file each mistake is. */
export function readConfig(input: unknown, mode: ConfigMode, folderOf: (path: SettingPath) => string): Config {
  const isLibrary = mode === 'library' && isMap(input);
  const given = isLibrary ? { ...input, admin: input.admin ?? false, routes: input.routes ?? [] } : input;
  const isCustom = isLibrary && isMap(input.membership) && 'custom' in input.membership;
  const draft = (isCustom ? withCustomSource : topLevel).read(given, { path: [], folderOf });
  const [config] = runAll(
    () => resolveDraft(draft, mode),
    () => crossCheck(draft, mode),
  );
  return config;
}
