import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';

export { findProgram } from './find-program.mjs';
export { freePort } from './free-port.mjs';

/** A folder that is removed when the test ends. */
export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'ringhop-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}
