import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readlinkSync,
  renameSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { basename, join } from 'node:path';

/** Writes a ConfigMap's `data` as a kubelet does: each file is a link through `..data`, which is swapped in one step. */
export function writeVolume(folder, data) {
  mkdirSync(folder, { recursive: true });
  const link = join(folder, '..data');
  const old = existsSync(link) && readlinkSync(link);
  const version = mkdtempSync(join(folder, '..version-'));
  for (const [name, text] of Object.entries(data)) writeFileSync(join(version, name), text);
  symlinkSync(basename(version), `${link}_tmp`);
  renameSync(`${link}_tmp`, link);
  for (const name of Object.keys(data)) {
    if (!existsSync(join(folder, name))) symlinkSync(join('..data', name), join(folder, name));
  }
  if (old) rmSync(join(folder, old), { recursive: true });
}
