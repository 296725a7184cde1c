import { existsSync } from 'node:fs';
import { SetupError } from '../common/errors.ts';
import { loadConfig } from '../config/load.ts';
import { atSetting } from '../config/locate.ts';
import type { Config } from '../config/types.ts';
import { AdminClient } from './admin-client.ts';
import { DEFAULT_FILE, type Invocation, TOKEN_VARIABLE } from './commands.ts';

export function loadConfigFor({ file = DEFAULT_FILE, sets }: Invocation): Config {
  return loadConfig(file, { sets });
}

/** The node that a command line means. */
export function findNode(call: Invocation): AdminClient {
  if (call.admin === undefined && call.file === undefined && !existsSync(DEFAULT_FILE)) {
    throw new SetupError(
      `there is no ${DEFAULT_FILE} here to say where the node is: name its config with -c, or write --admin 127.0.0.1:9190`,
    );
  }
  if (call.admin === undefined) return nodeOf(loadConfigFor(call));
  try {
    return nodeOf(loadConfigFor(call), call.admin);
  } catch (error) {
    // Only the token was wanted, and a node must be reachable while a file that nobody named is absent or broken.
    if (!(error instanceof SetupError) || call.file !== undefined || call.sets.length > 0) throw error;
    return new AdminClient(call.admin, tokenOf(undefined));
  }
}

export function nodeOf(config: Config, address?: string): AdminClient {
  if (address !== undefined) return new AdminClient(address, tokenOf(config));
  if (config.admin === undefined) {
    throw new SetupError(
      atSetting(config, ['admin'], 'is off, so the node cannot be asked: name another with --admin'),
    );
  }
  if (config.admin.listen.endsWith(':0')) {
    throw new SetupError(atSetting(config, ['admin', 'listen'], 'has port 0: give the port that it got with --admin'));
  }
  return new AdminClient(config.admin.listen, tokenOf(config));
}

function tokenOf(config: Config | undefined): string | undefined {
  return process.env[TOKEN_VARIABLE]?.trim() || config?.admin?.token;
}
