import { spawn } from 'node:child_process';
import { chmodSync, existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

const LOG_CHARACTERS = 64_000;
const started = new Set();
const cleanups = [];
let folder;
let files = 0;

export function findProgram(name) {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin'];
  return folders.map((each) => join(each, name)).find(existsSync);
}

/** Whether a program is there. If not, says what is skipped for lack of it. */
export function installed(program, what = 'it') {
  if (findProgram(program)) return true;
  console.log(`${program} is not installed: skipping ${what}`);
  return false;
}

/** A new path in a folder that is removed on exit. With `content`, the file is written. */
export function scratch(name, content) {
  if (!folder) {
    folder = mkdtempSync(join(tmpdir(), 'ringhop-bench-'));
    // An nginx started by root reads files as another user.
    chmodSync(folder, 0o711);
  }
  const path = join(folder, `${files++}-${name}`);
  if (content !== undefined) writeFileSync(path, content);
  return path;
}

function killGroup(pid) {
  try {
    process.kill(-pid, 'SIGKILL');
  } catch (error) {
    if (error.code !== 'ESRCH') throw error;
  }
}

/**
 * Starts a program in a process group of its own, which ends when this process does.
 * `core` pins it and all that it starts. `ipc` opens a message channel to a Node program, on `.child`.
 */
export function start(name, program, args, { core, env, ipc = false } = {}) {
  const path = program.includes('/') ? program : findProgram(program);
  if (!path) throw new Error(`${program} is not installed`);
  const [command, ...rest] = [
    // Covers the one exit that no handler sees: our own SIGKILL.
    ...(findProgram('setpriv') ? ['setpriv', '--pdeathsig', 'TERM'] : []),
    ...(core === undefined ? [] : ['taskset', '-c', String(core)]),
    path,
    ...args,
  ];
  const stdio = ['ignore', 'pipe', 'pipe', ...(ipc ? ['ipc'] : [])];
  const child = spawn(command, rest, { detached: true, stdio, env: { ...process.env, ...env } });
  let log = '';
  for (const stream of [child.stdout, child.stderr]) {
    stream.on('data', (chunk) => {
      log = (log + chunk).slice(-LOG_CHARACTERS);
    });
  }
  const handle = {
    name,
    child,
    pid: child.pid,
    /** Resolves with the exit code, or the signal's name. */
    exited: new Promise((resolve) => child.once('close', (code, signal) => resolve(code ?? signal))),
    log: () => log,
    running: () => child.exitCode === null && child.signalCode === null,
    signal: (signal) => child.kill(signal),
    /** Also to the processes that it has started. */
    signalAll: (signal) => process.kill(-child.pid, signal),
    kill() {
      if (handle.running()) killGroup(child.pid);
      return handle.exited;
    },
    /** SIGTERM, then SIGKILL once `grace` milliseconds have passed. */
    async stop(grace = 5000) {
      child.kill('SIGTERM');
      const timer = setTimeout(handle.kill, grace);
      return handle.exited.finally(() => clearTimeout(timer));
    },
    /** Polls until `check` gives something true. Fails with the program's output if it ends or takes too long. */
    async until(what, check, timeout = 30_000) {
      for (const deadline = Date.now() + timeout; handle.running() && Date.now() < deadline; await sleep(20)) {
        const result = await check();
        if (result) return result;
      }
      const reason = handle.running() ? `took over ${timeout} ms` : `ended (${await handle.exited})`;
      throw new Error(`${name} ${reason} while waiting for ${what}:\n${log.slice(-3000)}`);
    },
  };
  started.add(handle);
  child.once('exit', () => {
    killGroup(child.pid);
    started.delete(handle);
  });
  return handle;
}

/** Runs a Node script, which finds `input` as JSON in its first argument. */
export const startScript = (name, url, input, options) =>
  start(name, process.execPath, [fileURLToPath(url), JSON.stringify(input)], options);

/** The output of several programs, each under its name. */
export const joinLogs = (handles) => handles.map(({ name, pid, log }) => `--- ${name} (${pid})\n${log()}`).join('\n');

/** Has the innermost `scoped` call `cleanup` once its programs have stopped. */
export const afterScope = (cleanup) => cleanups.push(cleanup);

/** Gives a function that stops every program that was started since, and then runs the cleanups. */
export function openScope(grace = 3000) {
  const before = new Set(started);
  const outerCleanups = cleanups.length;
  return async () => {
    const own = [...started].filter((handle) => !before.has(handle));
    await Promise.all(own.map((handle) => handle.stop(grace)));
    for (const cleanup of cleanups.splice(outerCleanups).reverse()) await cleanup();
  };
}

/** Runs `body`, then stops every program that was started meanwhile. */
export async function scoped(body, grace) {
  const close = openScope(grace);
  try {
    return await body();
  } finally {
    await close();
  }
}

process.on('exit', () => {
  for (const { pid } of started) killGroup(pid);
  if (folder) rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
});
