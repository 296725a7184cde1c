import { type ChildProcess, fork } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { formatAddress, parseAddress } from '../common/address.ts';
import { SetupError } from '../common/errors.ts';
import { loadConfig } from '../config/load.ts';
import { atSetting } from '../config/locate.ts';
import type { Config } from '../config/types.ts';
import { listen } from '../http/downstream/listen.ts';
import type { Invocation } from './commands.ts';
import { type Counters, SAMPLE_HOOKS, sampleService } from './sample-service.ts';

interface DemoNode {
  readonly name: string;
  readonly listen: string;
  readonly admin: string;
  /** What sets it apart from the file, but for its service's address. */
  readonly sets: readonly string[];
}

const NAMES = ['a', 'b', 'c'];
const RESTART_DELAY = 3000;
const START_TIME = 30_000;
const OTHER_PORTS =
  '--set listen=127.0.0.1:8180 --set admin.listen=127.0.0.1:9290 --set membership.gossip.listen=127.0.0.1:8046';
const pathOf = (relative: string): string => fileURLToPath(new URL(relative, import.meta.url));

/** Runs three sidecars, each before a sample service, until it is told to stop. The default config is ringhop's own. */
export async function runDemo({ file = pathOf('../../proxy.yaml'), sets }: Invocation): Promise<void> {
  const env = { ...process.env, RINGHOP_SECRET: process.env.RINGHOP_SECRET || randomBytes(24).toString('base64url') };
  const nodes = planDemo(loadConfig(file, { sets, env }));
  const storage: Counters = new Map();
  const children = new Set<ChildProcess>();
  const stop = new AbortController();
  let running = false;

  /** Resolves when the node has exited. A new service each time, so that nothing survives but by handoff. */
  async function run(node: DemoNode): Promise<void> {
    const service = sampleService(node.name, storage);
    const own = [...node.sets, `node.service=${await listen(service, '127.0.0.1:0')}`];
    const args = ['log.level=warn', 'log.format=pretty', ...sets, ...own].flatMap((set) => ['--set', set]);
    if (!stop.signal.aborted) {
      const child = fork(pathOf('./main.js'), ['serve', '-c', file, ...args], { env, silent: true });
      for (const input of [child.stdout, child.stderr]) {
        if (input) createInterface({ input }).on('line', (line) => console.error(`[${node.name}] ${line}`));
      }
      children.add(child);
      await once(child, 'close');
      children.delete(child);
    }
    service.close();
    service.closeAllConnections();
  }

  async function keepRunning(node: DemoNode): Promise<void> {
    for (await run(node); running && !stop.signal.aborted; await run(node)) {
      console.log(
        `${node.name} has stopped. It starts again in ${RESTART_DELAY / 1000} s, before a new, empty service.`,
      );
      await sleep(RESTART_DELAY, undefined, { signal: stop.signal }).catch(() => {});
    }
  }

  stop.signal.addEventListener('abort', () => {
    for (const child of children) child.kill('SIGTERM');
  });
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => stop.abort());
  const runs = nodes.map(keepRunning);
  running = await waitForCluster(nodes, Promise.race(runs));
  const failed = !running && !stop.signal.aborted;
  if (running) console.log(instructions(nodes));
  else stop.abort();
  await Promise.all(runs);
  if (failed) throw new SetupError(`The demo could not start. To move it to other ports, add:\n  ${OTHER_PORTS}`);
}

/** Three sidecars from one config, each on the ports after the last one's. */
function planDemo(config: Config): DemoNode[] {
  const { listen, admin, membership, rings } = config;
  const nth = (path: string[], text: string | undefined, index: number): string => {
    const address = text === undefined ? undefined : parseAddress(text);
    if (address?.kind === 'tcp' && address.port > 0) return formatAddress({ ...address, port: address.port + index });
    throw new SetupError(
      atSetting(config, path, 'must be a host and a port, as the demo uses the two ports after it too'),
    );
  };
  const nodes = NAMES.map((name, index) => ({
    name,
    listen: nth(['listen'], listen, index),
    admin: nth(['admin', 'listen'], admin?.listen, index),
    gossip: membership.gossip && nth(['membership', 'gossip', 'listen'], membership.gossip.listen, index),
  }));
  const listed = nodes.map((node) => ({ name: node.name, address: node.listen }));
  // The sample service keeps its state by shard.
  const hooks = Object.values(rings).every(({ shards }) => shards !== undefined) ? SAMPLE_HOOKS : {};
  return nodes.map((node) => ({
    ...node,
    sets: [
      `node.name=${node.name}`,
      `listen=${node.listen}`,
      `admin.listen=${node.admin}`,
      `handoff.hooks=${JSON.stringify(hooks)}`,
      ...(node.gossip === undefined
        ? [`membership=${JSON.stringify({ static: listed })}`]
        : [
            `membership.gossip.listen=${node.gossip}`,
            `membership.gossip.join=${JSON.stringify(nodes.map(({ gossip }) => gossip))}`,
          ]),
    ],
  }));
}

/** Whether every node has come to see all of them alive, before any has ended. */
async function waitForCluster(nodes: readonly DemoNode[], anyEnded: Promise<void>): Promise<boolean> {
  let ended = false;
  void anyEnded.finally(() => {
    ended = true;
  });
  const seesAll = async ({ admin }: DemoNode): Promise<boolean> => {
    const response = await fetch(`http://${admin}/v1/members`, { signal: AbortSignal.timeout(1000) });
    const { members } = (await response.json()) as { members: { status: string }[] };
    return members.filter(({ status }) => status === 'alive').length >= nodes.length;
  };
  // The first look waits, so that a node whose port is taken ends before another program answers in its place.
  for (const deadline = Date.now() + START_TIME; Date.now() < deadline; ) {
    await sleep(500);
    const views = await Promise.all(nodes.map((node) => seesAll(node).catch(() => false)));
    if (ended || views.every(Boolean)) return !ended;
  }
  return false;
}

function instructions(nodes: readonly DemoNode[]): string {
  const [a, b, c] = nodes as [DemoNode, DemoNode, DemoNode];
  return `
Three ringhop sidecars are up, each before a sample service that counts requests by key:

${nodes.map((node) => `  ${node.name}  http://${node.listen}   status page: http://${node.admin}`).join('\n')}

Ask any of them. One owner answers (see x-ringhop-owner), and its count goes on:

  curl -i -H 'x-key: alice' http://${a.listen}/
  curl -i -H 'x-key: alice' http://${b.listen}/
  curl -i http://${c.listen}/rooms/lobby

Drain a node. Its counters are handed to the others, and back when it returns:

  curl -X POST http://${b.admin}/v1/drain
  curl http://${a.admin}/v1/members

Ctrl-C stops them all.`;
}
