import { SetupError } from '../errors.ts';
import { crossCheck } from './checks.ts';
import { customMembership, hasCustomSource } from './custom-source.ts';
import { type Draft, definition } from './definition.ts';
import { formatProblem, Invalid, type Path, readAll } from './problems.ts';
import { type Mode, resolveDraft } from './resolve.ts';
import { block, type Fields, isMap, required } from './shape.ts';
import type { Config } from './types.ts';

const withCustomSource = block<Draft>({
  ...(definition.inner?.fields as Fields<Draft>),
  membership: required(customMembership, ''),
});

/** Checks proxy.yaml given as an object. Throws a SetupError with a line for each mistake. */
export function parseConfig(input: unknown, mode: Mode): Config {
  try {
    return readConfig(input, mode, () => process.cwd());
  } catch (error) {
    throw error instanceof Invalid ? new SetupError([...new Set(error.problems.map(formatProblem))].join('\n')) : error;
  }
}

/** Throws `Invalid`. */
export function readConfig(input: unknown, mode: Mode, folderOf: (path: Path) => string): Config {
  const given =
    mode === 'library' && isMap(input) ? { ...input, admin: input.admin ?? false, routes: input.routes ?? [] } : input;
  const shape = mode === 'library' && hasCustomSource(given) ? withCustomSource : definition;
  const draft = shape.read(given, { path: [], folderOf });
  const check = () => {
    const problems = crossCheck(draft, mode);
    if (problems.length > 0) throw new Invalid(problems);
  };
  const [config] = readAll<() => unknown, unknown>([() => resolveDraft(draft, mode), check], (step) => step());
  return config as Config;
}
