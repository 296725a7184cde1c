import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';

/** The path of an outside program. Where it is absent the test skips and says so; in CI that is a failure. */
export function findProgram(name) {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin'];
  const path = folders.map((folder) => join(folder, name)).find(existsSync);
  if (path) return path;
  if (process.env.CI) throw new Error(`${name} is not installed, and CI may not skip its tests`);
  console.warn(`${name} is not installed: skipping the tests that need it`);
  return undefined;
}
