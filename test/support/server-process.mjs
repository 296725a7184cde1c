import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';

const PATIENCE = 90_000;

/** An outside server that can be crashed and started again. It and its folder do not outlive this process. */
export function serverProcess(program, folder, env = process.env) {
  let child;
  const running = () => child?.pid !== undefined && child.exitCode === null && child.signalCode === null;
  const abandon = () => {
    child?.kill('SIGKILL');
    rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
  };
  process.on('exit', abandon);

  /** As a crash would. */
  async function kill() {
    if (!running()) return;
    child.kill('SIGKILL');
    await once(child, 'exit');
  }

  return {
    kill,
    /** It keeps its connections and answers nothing. */
    freeze: () => child.kill('SIGSTOP'),
    thaw: () => child.kill('SIGCONT'),
    /** Asks `isUp` every `interval` ms until it says yes. */
    async start(flags, isUp, interval) {
      let log = '';
      child = spawn(program, flags, { stdio: ['ignore', 'ignore', 'pipe'], env });
      child.stderr.on('data', (chunk) => {
        log = (log + chunk).slice(-2000);
      });
      await once(child, 'spawn');
      for (const deadline = Date.now() + PATIENCE; running() && Date.now() < deadline; await sleep(interval)) {
        if (await isUp()) return;
      }
      throw new Error(`${program} did not start:\n${log}`);
    },
    async stop() {
      await kill();
      process.off('exit', abandon);
      abandon();
    },
  };
}
