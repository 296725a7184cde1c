import { messageOf } from '../common/errors.ts';
import { loadConfig } from '../config/load.ts';
import type { Config } from '../config/types.ts';
import { warningsOf } from '../config/warnings.ts';
import { roleOf, secretsOf } from '../node/from-config.ts';
import { ProxyNode } from '../node/proxy-node.ts';
import { createLog, type Log } from '../telemetry/log.ts';
import { DEFAULT_FILE, type Invocation } from './commands.ts';

/** One Ctrl-C can arrive twice, from the terminal and from npm. */
const DUPLICATE_SIGINT_MS = 500;

/** Runs a node until it has drained. */
export async function runServe({ file = DEFAULT_FILE, sets }: Invocation): Promise<void> {
  const load = (): Config => loadConfig(file, { sets });
  const config = load();
  const log = createLog(config.log, secretsOf(config));
  const node = new ProxyNode(config, log);
  const started = node.start();
  // A signal that comes during the start is acted on after it.
  const onSignal = (event: string, action: () => void) => process.on(event, () => void started.then(action, () => {}));
  onSignal('SIGHUP', () => reload(node, load, log));
  // `disconnect`: a parent with a channel to this process, such as the demo, has gone.
  for (const event of ['SIGTERM', 'SIGINT', 'disconnect']) onSignal(event, () => node.drain());
  process.channel?.unref();
  let interruptedAt: number | undefined;
  process.on('SIGINT', () => {
    interruptedAt ??= performance.now();
    if (performance.now() - interruptedAt > DUPLICATE_SIGINT_MS) process.exit(130);
  });

  await started;
  logWarnings(config, log);
  const { address: listen, adminAddress: admin, control } = node;
  log.info({ role: roleOf(config, 'proxy'), member: control.name, listen, admin }, 'listening');
  try {
    await control.joined;
    log.info('ready');
  } catch (error) {
    if (!control.draining) {
      await node.close();
      throw error;
    }
  }
  await node.drained;
  log.info('stopped');
  // A module loaded with --import may hold the process open.
  setTimeout(() => process.exit(), 1000).unref();
}

function reload(node: ProxyNode, load: () => Config, log: Log): void {
  try {
    const config = load();
    node.reload(config);
    logWarnings(config, log);
    log.info('reloaded');
  } catch (error) {
    log.error({ reason: messageOf(error) }, 'not reloaded: the running config stays');
  }
}

function logWarnings(config: Config, log: Log): void {
  for (const warning of warningsOf(config)) log.warn(warning);
}
