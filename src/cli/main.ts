#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import { codeOf, SetupError } from '../common/errors.ts';
import { parseArguments, UsageError } from './arguments.ts';
import { DEFAULT_FILE, type Invocation } from './commands.ts';
import { helpFor, overview } from './help.ts';

/** Each command is imported only when it runs, so that a node does not carry the others in memory. */
async function run(call: Invocation): Promise<void> {
  const { command, file, sets } = call;
  if (command === 'serve') return (await import('./serve.ts')).serve({ file: file ?? DEFAULT_FILE, sets });
  if (command === 'demo') return (await import('./demo.ts')).demo({ file, sets });
  stopWhenUnread();
  if (command === 'check') return (await import('./check.ts')).check(call);
  if (command === 'lookup') return (await import('./lookup.ts')).lookup(call);
  if (command === 'plan') return (await import('./plan.ts')).plan(call);
  if (command === 'members') return (await import('./members.ts')).members(call);
  return (await import('./drain.ts')).drain(call);
}

/** A reader such as `head` that has seen enough is no failure. */
function stopWhenUnread(): void {
  process.stderr.on('error', () => {});
  process.stdout.on('error', (error) => {
    if (codeOf(error) === 'EPIPE') process.exit(0);
    exit(`cannot write the output: ${error.message}`, 1);
  });
}

function version(): string {
  return JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8')).version;
}

/** Does not wait for the event loop to empty: a start that failed halfway may have left a socket open. */
function exit(message: string, code: number): void {
  process.exitCode = code;
  process.stderr.write(`${message}\n`, () => process.exit(code));
}

try {
  const request = parseArguments(process.argv.slice(2));
  if (request.kind === 'run') await run(request.call);
  else {
    stopWhenUnread();
    const help = () => (request.command === undefined ? overview() : helpFor(request.command));
    process.stdout.write(request.kind === 'version' ? `${version()}\n` : help());
  }
} catch (error) {
  if (!(error instanceof SetupError)) throw error;
  exit(error.message, error instanceof UsageError ? 2 : 1);
}
