import { join } from 'node:path';
import { API, ModuleKind, ScriptTarget } from 'typescript/sync';
import { ROOT } from './releases.ts';

/** Compiles files as a user's strict project would, until the test ends. */
export function compile(sandbox, files, options = {}) {
  const api = new API({ cwd: ROOT });
  sandbox.defer(() => api.close());
  const types = { types: ['node'], typeRoots: [join(ROOT, 'node_modules/@types')], lib: ['lib.es2023.d.ts'] };
  const language = { module: ModuleKind.NodeNext, target: ScriptTarget.ES2023, strict: true };
  return api.createProgram(files, { ...types, ...language, skipLibCheck: true, noEmit: true, ...options });
}
