import { readFileSync } from 'node:fs';

/** Loads a test helper that imports nothing. They are plain JavaScript, under a name that Node 20 will not load. */
export function importFromTests(path) {
  const file = new URL(`../../test/${path}.ts`, import.meta.url);
  // The comment gives stack traces the file's name.
  const source = `${readFileSync(file, 'utf8')}\n//# sourceURL=${file}`;
  return import(`data:text/javascript;base64,${Buffer.from(source).toString('base64')}`);
}
