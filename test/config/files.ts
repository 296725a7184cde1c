import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { SetupError } from '../../src/common/errors.ts';
import { loadConfig } from '../../src/config/load.ts';
import { scratchFolder } from '../support/programs.ts';

export const MEMBERS = 'membership: { static: ["127.0.0.1:3000"] }\n';
export const ROUTES = 'routes: [{ key: "header:x-key" }]\n';
export const LEAST = MEMBERS + ROUTES;

/** A scratch folder with these files in it. */
export function folderWith(files) {
  const folder = scratchFolder();
  for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);
  return folder;
}

export function load(content, options = {}) {
  return loadConfig(join(folderWith({ 'proxy.yaml': content }), 'proxy.yaml'), { env: {}, ...options });
}

export const withoutFolder = (text) => text.replace(/^\S*\/(?=proxy\.yaml)/gm, '');

/** The message that refuses a config. */
export function mistakes(content, options = {}) {
  try {
    load(content, options);
  } catch (error) {
    if (error instanceof SetupError) return withoutFolder(error.message);
    throw error;
  }
  throw new Error('the config was accepted');
}

/** A config in JSON, which is YAML too: these keys over the least that is valid. */
export function over(keys) {
  return JSON.stringify({ membership: { static: ['127.0.0.1:3000'] }, routes: [{ key: 'header:x-key' }], ...keys });
}
