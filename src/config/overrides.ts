import { SetupError } from '../common/errors.ts';
import { isMap } from '../common/json-fields.ts';
import { formatPath, type SettingPath } from '../settings/problems.ts';
import { YamlDocument } from '../yaml/document.ts';
import { CONFIG_LIMITS } from '../yaml/limits.ts';

/** Where one `--set` flag put its value. */
export interface Override {
  /** What to call it in a message: the flag without its value, which may be a secret. */
  readonly flag: string;
  readonly path: SettingPath;
  /** The shortest part of the path that the file did not have. */
  readonly from: SettingPath;
}

const ASSIGNMENT = /^([^\s=.[\]]+(?:\.[^\s=.[\]]+|\[\d+\])*)=(.*)$/s;
const TAKES_KEY_SOURCE = /\.(?:key|by|from)(?:\[\d+\]|\.\d+)?$/;
/** As in `{host}` and `{header:x-user}`. A YAML map has a space after its colon. */
const TEMPLATE_START = /^\{\w+(?:\}|:\S)/;

/** Applies one `--set path.to.key=value` to the tree. */
export function applyOverride(root: Record<string, unknown>, assignment: string): Override {
  const [, target, text = ''] = ASSIGNMENT.exec(assignment) ?? [];
  if (target === undefined) throw new SetupError('--set: write path.to.key=value, such as --set log.level=debug');
  const flag = `--set ${target}`;
  const steps = target.replace(/\[(\d+)\]/g, '.$1').split('.');
  const path: (string | number)[] = [];
  let from: SettingPath | undefined;

  const replace = (old: unknown, depth: number): unknown => {
    const step = steps[depth];
    if (step === undefined) return readValue(flag, text);
    if (!isMap(old) && !Array.isArray(old)) from ??= [...path];
    const isIndex = /^\d+$/.test(step);
    if (Array.isArray(old) || (isIndex && !isMap(old))) {
      // One item alone stands for a list of one.
      const items: unknown[] = old === undefined || old === null ? [] : [old].flat();
      if (!isIndex || Number(step) > items.length) {
        throw new SetupError(
          `${flag}: ${formatPath(path)} is a list of ${items.length}: follow it with a number from 0 to ${items.length}`,
        );
      }
      path.push(Number(step));
      items[Number(step)] = replace(items[Number(step)], depth + 1);
      return items;
    }
    const map = isMap(old) ? old : {};
    path.push(step);
    return { ...map, [step]: replace(Object.hasOwn(map, step) ? map[step] : undefined, depth + 1) };
  };

  // Defined, not assigned, so that a key named __proto__ is only an unknown key.
  Object.defineProperties(root, Object.getOwnPropertyDescriptors(replace(root, 0)));
  return { flag, path, from: from ?? path };
}

/** Only brackets and braces make structure, so that any other value needs no YAML quoting. */
function readValue(flag: string, text: string): unknown {
  if (text === '') return null;
  if (TAKES_KEY_SOURCE.test(flag) && TEMPLATE_START.test(text)) return text;
  if (!/^(?:\[.*\]|\{.*\})$/s.test(text)) return text;
  return new YamlDocument(flag, text, { limits: CONFIG_LIMITS }).value;
}
