import { readFileSync } from 'node:fs';

/** Loads a test helper that imports nothing. They are plain JavaScript, under a name that Node 20 will not load. */
export function importFromTests(path) {
  const source = readFileSync(new URL(`../../test/${path}.ts`, import.meta.url), 'base64');
  return import(`data:text/javascript;base64,${source}`);
}
