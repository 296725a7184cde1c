// `node check-each.mjs CLI FILE...` runs `ringhop check` on each file. A process for each would spend its time on loading.
import { pathToFileURL } from 'node:url';

const [cli, ...files] = process.argv.slice(2);
for (const [run, file] of files.entries()) {
  process.argv = [process.execPath, cli, 'check', '-c', file];
  // The query makes the entry point run again, on the modules that are loaded already.
  await import(`${pathToFileURL(cli)}?${run}`);
  if (process.exitCode) break;
  // Each run adds its listeners anew.
  for (const output of [process.stdout, process.stderr]) output.removeAllListeners('error');
}
