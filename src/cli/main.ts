#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import { codeOf, SetupError } from '../common/errors.ts';
import { parseArguments, UsageError } from './arguments.ts';
import type { Invocation } from './commands.ts';
import { helpFor, overview } from './help.ts';

/** Each command is imported only when it runs, so that a node does not carry the others in memory. */
async function run(invocation: Invocation): Promise<void> {
  const { command } = invocation;
  if (command === 'serve') return serve(invocation);
  if (command === 'demo') return (await import('./demo.ts')).runDemo(invocation);
  exitOnClosedOutput();
  if (command === 'check') return (await import('./check.ts')).runCheck(invocation);
  if (command === 'lookup') return (await import('./lookup.ts')).runLookup(invocation);
  if (command === 'plan') return (await import('./plan.ts')).runPlan(invocation);
  if (command === 'members') return (await import('./members.ts')).runMembers(invocation);
  return (await import('./drain.ts')).runDrain(invocation);
}

/** A container's first process ignores SIGTERM while it has no handler, so there is one for the time that loading takes. */
async function serve(invocation: Invocation): Promise<void> {
  const stop = () => process.exit(0);
  process.on('SIGTERM', stop);
  const served = (await import('./serve.ts')).runServe(invocation);
  process.off('SIGTERM', stop);
  return served;
}

/** A reader such as `head` that has seen enough is no failure. */
function exitOnClosedOutput(): void {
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
  const parsed = parseArguments(process.argv.slice(2));
  if (parsed.kind === 'run') await run(parsed.invocation);
  else {
    exitOnClosedOutput();
    const help = () => (parsed.command === undefined ? overview() : helpFor(parsed.command));
    process.stdout.write(parsed.kind === 'version' ? `${version()}\n` : help());
  }
} catch (error) {
  if (!(error instanceof SetupError)) throw error;
  exit(error.message, error instanceof UsageError ? 2 : 1);
}
