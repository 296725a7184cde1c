import { messageOf } from '../common/errors.ts';
import { loadConfig } from '../config/load.ts';
import type { Config } from '../config/types.ts';
import { warningsOf } from '../config/warnings.ts';
import { roleOf, secretsOf } from '../node/from-config.ts';
import { ProxyNode } from '../node/proxy-node.ts';
import { createLog, type Log } from '../telemetry/log.ts';

export interface ServeOptions {
  readonly file: string;
  readonly sets: readonly string[];
}

/** One Ctrl-C can arrive twice, from the terminal and from npm. */
const ECHO_TIME = 500;

/** Runs a node until it has drained. */
export async function serve({ file, sets }: ServeOptions): Promise<void> {
  const load = (): Config => loadConfig(file, { sets });
  const config = load();
  const log = createLog(config.log, secretsOf(config));
  const node = new ProxyNode(config, log);
  const started = node.start();
  const onceStarted = (action: () => void) => (): void => void started.then(action, () => {});
  let interruptedAt: number | undefined;
  process.on(
    'SIGHUP',
    onceStarted(() => reload(node, load, log)),
  );
  // `disconnect`: a parent with a channel to this process, such as the demo, has gone.
  for (const event of ['SIGTERM', 'SIGINT', 'disconnect'])
    process.on(
      event,
      onceStarted(() => node.drain()),
    );
  process.channel?.unref();
  process.on('SIGINT', () => {
    interruptedAt ??= performance.now();
    if (performance.now() - interruptedAt > ECHO_TIME) process.exit(130);
  });

  await started;
  warn(config, log);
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
    warn(config, log);
    log.info('reloaded');
  } catch (error) {
    log.error({ reason: messageOf(error) }, 'not reloaded: the running config stays');
  }
}

function warn(config: Config, log: Log): void {
  for (const warning of warningsOf(config)) log.warn(warning);
}
