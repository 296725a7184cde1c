import { formatPath, type SettingPath } from '../settings/problems.ts';
import type { Config } from './types.ts';

const positions = new WeakMap<Config, (path: SettingPath) => string>();

/** Keeps `where`, which gives `file:line:column` or a `--set` flag, for as long as the config lives. */
export function rememberPositions(config: Config, where: (path: SettingPath) => string): Config {
  positions.set(config, where);
  return config;
}

/** A message about a setting, in the form of the loader's own. */
export function atSetting(config: Config, path: SettingPath, message: string): string {
  const position = positions.get(config)?.(path);
  return `${position === undefined ? '' : `${position}: `}${formatPath(path)}: ${message}`;
}
