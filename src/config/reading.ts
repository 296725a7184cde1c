import { statSync } from 'node:fs';
import { SetupError } from '../common/errors.ts';
import { certificatePaths } from './certificates.ts';
import { type FileContents, NOT_WATCHABLE, readContents } from './file-contents.ts';
import { type LoadOptions, loadConfig } from './load.ts';
import { atSetting } from './locate.ts';
import type { Config } from './types.ts';

/** One load of proxy.yaml, and for `watch` the contents that it went by: its own and, if it loaded, its PEM files'. */
export type ConfigReading = { readonly files: FileContents } & (
  | { readonly config: Config }
  | { readonly config?: undefined; readonly error: unknown }
);

/** Loads a config, and keeps what its files held, so that any later change shows. `isWatched`: `watch` is on already. */
export function takeReading(file: string, options: LoadOptions, isWatched = false): ConfigReading {
  const stamp = stampOf(file);
  // The loader reads the file for itself, and may have seen something else.
  const contentsAsLoaded = () => {
    const contents = readContents(file);
    return contents === NOT_WATCHABLE || stampOf(file) === stamp ? contents : 'changed while it was read';
  };
  try {
    // Opening a pipe would block until someone writes to it.
    if (isWatched && readContents(file) === NOT_WATCHABLE) throw new SetupError(`${file} ${NOT_WATCHABLE}`);
    const config = loadConfig(file, options);
    if (!config.watch && !isWatched) return { config, files: new Map() };
    const files = new Map([[file, contentsAsLoaded()]]);
    if (files.get(file) === NOT_WATCHABLE)
      throw new SetupError(atSetting(config, ['watch'], `the config ${NOT_WATCHABLE}`));
    for (const path of certificatePaths(config)) files.set(path, readContents(path));
    return { config, files };
  } catch (error) {
    return { error, files: new Map([[file, contentsAsLoaded()]]) };
  }
}

function stampOf(file: string): string | undefined {
  try {
    const { ino, size, mtimeMs } = statSync(file);
    return `${ino} ${size} ${mtimeMs}`;
  } catch {
    return undefined;
  }
}
