import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { onTestFinished, vi } from 'vitest';
import { parseArguments } from '../../src/cli/arguments.ts';
import { SetupError } from '../../src/common/errors.ts';
import { listen } from '../../src/http/downstream/listen.ts';
import { folderWith } from '../config/files.ts';

export function start(args, files = {}, env = {}) {
  const main = join(import.meta.dirname, '../../dist/cli/main.js');
  const child = spawn(process.execPath, [main, ...args], { cwd: folderWith(files), env });
  onTestFinished(() => void child.kill());
  child.stdin.on('error', () => {});
  return child;
}

/** Runs the built program in a folder that has `files`. */
export async function program(args, { files = {}, input = '', env = {} } = {}) {
  const child = start(args, files, env);
  child.stdin.end(input);
  const [out, err, [status]] = await Promise.all([text(child.stdout), text(child.stderr), once(child, 'close')]);
  return { out, err, status };
}

/** Runs a command in this process, which is far cheaper. An argument that names one of `files` becomes its path. */
export async function command(line, files = {}) {
  const folder = folderWith(files);
  const { invocation } = parseArguments(line.split(' ').map((word) => (word in files ? join(folder, word) : word)));
  // A command's file exports only the function that runs it.
  const [run] = Object.values(await import(`../../src/cli/${invocation.command}.ts`));
  const result = { out: '', err: '', failure: undefined };
  const capture = (stream, name) =>
    vi.spyOn(stream, 'write').mockImplementation((chunk, done) => {
      result[name] += chunk.replaceAll(`${folder}/`, '');
      done?.();
    });
  const spies = [capture(process.stdout, 'out'), capture(process.stderr, 'err')];
  try {
    await run(invocation);
  } catch (error) {
    if (!(error instanceof SetupError)) throw error;
    result.failure = error.message.replaceAll(`${folder}/`, '');
  } finally {
    for (const spy of spies) spy.mockRestore();
  }
  return result;
}

/** A server in place of a node's admin port. `answer` gives `[status, body]`. */
export async function adminServer(answer, where = '127.0.0.1:0') {
  const seen = [];
  const server = createServer((request, response) => {
    seen.push({ line: `${request.method} ${request.url}`, authorization: request.headers.authorization });
    const [status, body = {}] = answer(new URL(request.url, 'http://node'), request);
    response.writeHead(status).end(typeof body === 'string' ? body : JSON.stringify(body));
  });
  const close = () => server.close().closeAllConnections();
  onTestFinished(close);
  return { address: await listen(server, where), seen, close };
}

export const member = (name, more = {}) => ({ name, address: `${name}:80`, weight: 1, labels: {}, ...more });
export const alive = (name, more = {}) => member(name, { status: 'alive', ...more });
