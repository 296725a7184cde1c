import { takeReading } from '../config/reading.ts';
import { warningsOf } from '../config/warnings.ts';
import { roleOf, secretsOf } from '../node/from-config.ts';
import { ProxyNode } from '../node/proxy-node.ts';
import { Reloader } from '../node/reloader.ts';
import { createLog } from '../telemetry/log.ts';
import { DEFAULT_FILE, type Invocation } from './commands.ts';

/** One Ctrl-C can arrive twice, from the terminal and from npm. */
const DUPLICATE_SIGINT_MS = 500;

/** Runs a node until it has drained. */
export async function runServe({ file = DEFAULT_FILE, sets }: Invocation): Promise<void> {
  const read = (isWatched: boolean) => takeReading(file, { sets }, isWatched);
  const first = read(false);
  if (first.config === undefined) throw first.error;
  const { config } = first;
  const log = createLog(config.log, secretsOf(config));
  const node = new ProxyNode(config, log, first.files);
  const started = node.start().then(() => new Reloader(first, { node, log, read }));
  // A signal that comes during the start is acted on after it.
  const onSignal = (event: string, action: (reloader: Reloader) => void) =>
    process.on(event, () => void started.then(action, () => {}));
  onSignal('SIGHUP', (reloader) => reloader.reload());
  // `disconnect`: a parent with a channel to this process, such as the demo, has gone.
  for (const event of ['SIGTERM', 'SIGINT', 'disconnect']) onSignal(event, () => node.drain());
  process.channel?.unref();
  let interruptedAt: number | undefined;
  process.on('SIGINT', () => {
    interruptedAt ??= performance.now();
    if (performance.now() - interruptedAt > DUPLICATE_SIGINT_MS) process.exit(130);
  });

  const reloader = await started;
  for (const warning of warningsOf(config)) log.warn(warning);
  const { address: listen, adminAddress: admin, control } = node;
  log.info({ role: roleOf(config, 'proxy'), member: control.name, listen, admin }, 'listening');
  try {
    await control.joined;
    log.info('ready');
  } catch (error) {
    if (!control.draining) {
      reloader.stop();
      await node.close();
      throw error;
    }
  }
  await node.drained;
  log.info('stopped');
  // A module loaded with --import may hold the process open.
  setTimeout(() => process.exit(), 1000).unref();
}
