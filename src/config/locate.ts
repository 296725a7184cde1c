import { formatPath, type SettingPath } from '../settings/problems.ts';
import type { Config } from './types.ts';

const positions = new WeakMap<Config, (path: SettingPath) => string>();

export function rememberPositions(config: Config, where: (path: SettingPath) => string): Config {
  positions.set(config, where);
  return config;
}

/** Where a key was set: `file:line:column` or the `--set` flag, and for a config that no file gave, the key's name. */
export function locate(config: Config, path: SettingPath): string {
  return positions.get(config)?.(path) ?? formatPath(path);
}

/** A message about a key, in the form of the loader's own. */
export function atSetting(config: Config, path: SettingPath, message: string): string {
  const position = positions.get(config)?.(path);
  return `${position === undefined ? '' : `${position}: `}${formatPath(path)}: ${message}`;
}
