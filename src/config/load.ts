import { dirname, resolve } from 'node:path';
import { codeOf, messageOf, SetupError } from '../common/errors.ts';
import { isMap } from '../common/json-fields.ts';
import { formatProblem, InvalidSettings, type SettingPath, type SettingProblem } from '../settings/problems.ts';
import { closest } from '../settings/suggest.ts';
import { YamlDocument } from '../yaml/document.ts';
import { CONFIG_LIMITS } from '../yaml/limits.ts';
import { readYamlText } from '../yaml/read-text.ts';
import { rememberPositions } from './locate.ts';
import { applyOverride } from './overrides.ts';
import { readConfig } from './parse.ts';
import type { Config } from './types.ts';

/** What changes a file's values as it is read. */
export interface LoadOptions {
  /** Each `path.to.key=value`. */
  readonly sets?: readonly string[] | undefined;
  /** Default: the process's own. */
  readonly env?: Environment | undefined;
}

const MOST_SHOWN = 50;
const SECRETS: readonly SettingPath[] = [['secret'], ['admin', 'token'], ['membership', 'etcd', 'password']];

/** Reads proxy.yaml. Throws a SetupError with a line for each mistake. */
export function loadConfig(file: string, { sets = [], env = process.env }: LoadOptions = {}): Config {
  const expand = (text: string) => expandVariables(text, env);
  const document = new YamlDocument(file, readConfigText(file), { limits: CONFIG_LIMITS, expand });
  const root = document.value ?? {};
  if (!isMap(root))
    throw new SetupError(`${document.where([])}: expected "key: value" lines, with membership and routes among them`);
  const lostSecrets = SECRETS.filter((path) => valueAt(root, path) === null).map((path) => ({
    path,
    message: 'has no value: remove the key, or put the value in quotes if it starts with # or &',
  }));
  const overrides = sets.map((assignment) => applyOverride(root, assignment));
  const overrideAt = (path: SettingPath) =>
    overrides.findLast((set) => startsWith(path, set.path)) ?? overrides.findLast((set) => startsWith(path, set.from));
  const where = (path: SettingPath, inKey?: boolean) => overrideAt(path)?.flag ?? document.where(path, inKey);

  // A value that --set replaces does not need its variable.
  const unread = [...document.problems, ...lostSecrets].filter(({ path }) => !overrideAt(path));
  let problems: SettingProblem[] = unread;
  try {
    const config = readConfig(root, 'proxy', (path) => (overrideAt(path) ? process.cwd() : dirname(resolve(file))));
    if (unread.length === 0) return rememberPositions(config, where);
  } catch (error) {
    if (!(error instanceof InvalidSettings)) throw error;
    problems = [
      ...unread,
      ...error.problems.filter(({ path }) => !unread.some((first) => startsWith(path, first.path))),
    ];
  }
  const lines = problems.map(
    (problem) => `${where(problem.path, problem.inKey)}: ${hideSecrets(formatProblem(problem), root)}`,
  );
  const sorted = [...new Set(lines)].sort(new Intl.Collator('en', { numeric: true }).compare);
  const more = sorted.length > MOST_SHOWN ? [`and ${sorted.length - MOST_SHOWN} more`] : [];
  throw new SetupError([...sorted.slice(0, MOST_SHOWN), ...more].join('\n'));
}

/** A config's text, within the size limit. Throws a SetupError that names the file. */
export function readConfigText(file: string): string {
  try {
    return readYamlText(file, CONFIG_LIMITS);
  } catch (error) {
    const reasons: Record<string, string> = {
      ENOENT: `there is no such file (looked for ${resolve(file)}): create it, or name another`,
      EISDIR: 'this is a folder: name the file in it',
      EACCES: 'this user may not read the file: check its permissions',
    };
    throw new SetupError(`${file}: ${reasons[codeOf(error) ?? ''] ?? messageOf(error)}`);
  }
}

function startsWith(path: SettingPath, prefix: SettingPath): boolean {
  return prefix.every((step, index) => step === path[index]);
}

function valueAt(root: unknown, path: SettingPath): unknown {
  return path.reduce((value, step) => (isMap(value) ? value[step] : undefined), root);
}

/** No message about a secret quotes it, but the same variable or anchor may also stand under another key. */
function hideSecrets(message: string, root: unknown): string {
  const secrets = SECRETS.flatMap((path) => valueAt(root, path)).filter((secret) => typeof secret === 'string');
  // Shorter ones would match ordinary words. A quoted value is escaped, and cut at 80 characters.
  const spellings = secrets
    .filter((secret) => secret.length >= 8 && !secret.includes('${'))
    .flatMap((secret) => [secret, secret.slice(0, 80)].flatMap((part) => [part, JSON.stringify(part).slice(1, -1)]));
  return spellings.reduce((text, secret) => text.replaceAll(secret, '[secret]'), message);
}

/** Environment variables, by name. */
type Environment = Readonly<Record<string, string | undefined>>;

const REFERENCE = /\$\$|\$\{([A-Za-z_]\w*)(?::-((?:(?!\$\{)[^}])*))?\}|\$\{/g;

/**
 * Replaces `${VAR}`, `${VAR:-default}` and `$$` in one value, once: what a variable holds is never looked at again.
 * Undefined when all that there is is an empty default, which leaves the key unset.
 */
function expandVariables(text: string, env: Environment): string | undefined {
  const expanded = text.replace(REFERENCE, (whole, name?: string, fallback?: string) => {
    if (whole === '$$') return '$';
    if (name === undefined)
      throw new SetupError('write a variable as ${NAME} or ${NAME:-default}, and a plain $ as $$');
    const value = Object.hasOwn(env, name) ? env[name] : undefined;
    if (fallback !== undefined) return value || fallback;
    if (value !== undefined) return value;
    const guess = closest(name, Object.keys(env));
    const fix = guess === undefined ? `set it, or write \${${name}:-default}` : `did you mean ${guess}?`;
    throw new SetupError(`the environment variable ${name} is not set: ${fix}`);
  });
  return expanded === '' && text.endsWith(':-}') ? undefined : expanded;
}
