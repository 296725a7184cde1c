import { SetupError } from '../common/errors.ts';
import { formatProblem, InvalidSettings, readAll, type SettingPath } from '../settings/problems.ts';
import { block, type Fields, isMap, required } from '../settings/shape.ts';
import { crossCheck } from './cross-checks.ts';
import { customMembership, hasCustomSource } from './custom-source.ts';
import { type Draft, definition } from './definition.ts';
import { type ConfigMode, resolveDraft } from './resolve.ts';
import type { Config } from './types.ts';

const withCustomSource = block<Draft>({
  ...(definition.inner?.fields as Fields<Draft>),
  membership: required(customMembership, ''),
});

/** Checks proxy.yaml given as an object. Throws a SetupError with a line for each mistake. */
export function parseConfig(input: unknown, mode: ConfigMode): Config {
  try {
    return readConfig(input, mode, () => process.cwd());
  } catch (error) {
    throw error instanceof InvalidSettings
      ? new SetupError([...new Set(error.problems.map(formatProblem))].join('\n'))
      : error;
  }
}

/** Throws `Invalid`. */
export function readConfig(input: unknown, mode: ConfigMode, folderOf: (path: SettingPath) => string): Config {
  const given =
    mode === 'library' && isMap(input) ? { ...input, admin: input.admin ?? false, routes: input.routes ?? [] } : input;
  const shape = mode === 'library' && hasCustomSource(given) ? withCustomSource : definition;
  const draft = shape.read(given, { path: [], folderOf });
  const check = () => {
    const problems = crossCheck(draft, mode);
    if (problems.length > 0) throw new InvalidSettings(problems);
  };
  const [config] = readAll<() => unknown, unknown>([() => resolveDraft(draft, mode), check], (step) => step());
  return config as Config;
}
