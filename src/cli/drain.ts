import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf, SetupError } from '../common/errors.ts';
import { durationOrZero } from '../settings/scalars.ts';
import { type AdminClient, isNotListening } from './admin-client.ts';
import { UsageError } from './arguments.ts';
import type { Invocation } from './commands.ts';
import { findNode } from './find-node.ts';
import { print } from './output.ts';

const POLL_MS = 100;

/** Waits until the node has stopped, unless `--timeout` is 0. */
export async function runDrain(invocation: Invocation): Promise<void> {
  const { timeout = '5m' } = invocation;
  const timeoutMs = readTimeout(timeout);
  const node = findNode(invocation);
  await node.request('POST', '/v1/drain', 202);
  // Not on standard output, where a reader that has gone would end the wait.
  process.stderr.write(`${node.name} is draining\n`);
  if (timeoutMs === 0) return;
  if (!(await stopsBy(node, performance.now() + timeoutMs))) {
    throw new SetupError(`${node.name} has not stopped after ${timeout}, and goes on draining: see its log`);
  }
  await print(`${node.name} has stopped\n`);
}

function readTimeout(text: string): number {
  try {
    return durationOrZero.read(text, { path: [], folderOf: () => '' });
  } catch (error) {
    throw new UsageError('drain', `--timeout: ${messageOf(error)}`);
  }
}

async function stopsBy(node: AdminClient, deadline: number): Promise<boolean> {
  let wasUnready = false;
  while (performance.now() < deadline) {
    try {
      const { status } = await node.send('GET', '/readyz');
      // A draining node is never ready again, so this is its successor, started between two polls.
      if (status === 200 && wasUnready) return true;
      wasUnready ||= status !== 200;
    } catch (error) {
      // Any other failure, such as a reset while it closes, leaves the question open.
      if (error instanceof SetupError && isNotListening(error.cause)) return true;
      wasUnready = true;
    }
    await sleep(POLL_MS);
  }
  return false;
}
