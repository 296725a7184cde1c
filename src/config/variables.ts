import { SetupError } from '../common/errors.ts';
import { closest } from '../settings/suggest.ts';

/** Environment variables, by name. */
export type Environment = Readonly<Record<string, string | undefined>>;

const REFERENCE = /\$\$|\$\{([A-Za-z_]\w*)(?::-((?:(?!\$\{)[^}])*))?\}|\$\{/g;

/**
 * Replaces `${VAR}`, `${VAR:-default}` and `$$` in one value, once: what a variable holds is never looked at again.
 * Undefined when all that there is is an empty default, which leaves the key unset.
 */
export function expandVariables(text: string, env: Environment): string | undefined {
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
