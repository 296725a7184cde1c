import { mkdirSync, mkdtempSync, readdirSync, renameSync, symlinkSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';

/** Writes files as the kubelet does: into a new folder, to which it then swaps the link `..data`. */
export function projectVolume(folder, files) {
  mkdirSync(folder, { recursive: true });
  const version = mkdtempSync(join(folder, '..version-'));
  for (const [name, content] of Object.entries(files)) writeFileSync(join(version, name), content);
  symlinkSync(basename(version), join(folder, '..data_tmp'));
  renameSync(join(folder, '..data_tmp'), join(folder, '..data'));
  const linked = readdirSync(folder);
  for (const name of Object.keys(files))
    if (!linked.includes(name)) symlinkSync(join('..data', name), join(folder, name));
  return folder;
}
