import { spawn, spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';

const secret = randomBytes(32).toString('base64');
const running = new Set();

// SIGKILL, as some of them are stopped.
process.on('exit', () => {
  for (const child of running) child.kill('SIGKILL');
});
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

// Below the ephemeral range, so that no outgoing connection takes a port before it is bound.
let nextPort = 10_000 + Math.floor(Math.random() * 20_000);

async function freeAddress() {
  for (;;) {
    const port = nextPort++;
    const server = createServer().listen(port, '127.0.0.1');
    const free = await once(server, 'listening').catch(() => false);
    await once(server.close(), 'close');
    if (free) return `127.0.0.1:${port}`;
  }
}

/** How to start each program, and what it prints when a member is there, and when it has dropped one. */
export const PROGRAMS = {
  ringhop: {
    installed: () => true,
    command: async (...args) => [process.execPath, fileURLToPath(new URL('member.mjs', import.meta.url)), ...args],
    joined: (name) => `alive ${name} `,
    dropped: (name) => `faulty ${name} `,
    reweighted: (name, weight) => `alive ${name} weight ${weight}`,
  },
  serf: {
    installed: () => spawnSync('serf', ['version']).status === 0,
    command: async (name, listen, seed) => [
      ...['serf', 'agent', `-node=${name}`, `-bind=${listen}`, `-rpc-addr=${await freeAddress()}`],
      ...[`-encrypt=${secret}`, ...(seed === listen ? [] : [`-join=${seed}`])],
    ],
    joined: (name) => `EventMemberJoin: ${name} `,
    dropped: (name) => `EventMemberFailed: ${name} `,
  },
};

/** Starts a member, the first if there is no `seed`. `printed(text)` gives the time of that line, if there is one. */
export async function startMember(program, name, seed) {
  const address = await freeAddress();
  const [command, ...args] = await program.command(name, address, seed ?? address);
  const child = spawn(command, args, { stdio: ['pipe', 'pipe', 2], env: { ...process.env, GOSSIP_SECRET: secret } });
  const lines = [];
  running.add(child);
  child.on('exit', () => running.delete(child));
  createInterface(child.stdout).on('line', (line) => lines.push({ line, at: performance.now() }));
  return { name, address, child, printed: (text) => lines.find(({ line }) => line.includes(text))?.at };
}
