import { existsSync } from 'node:fs';
import { SetupError } from '../common/errors.ts';
import { loadConfig } from '../config/load.ts';
import { atSetting } from '../config/locate.ts';
import type { Config } from '../config/types.ts';
import { AdminClient } from './admin-client.ts';
import { DEFAULT_FILE, type Invocation, TOKEN_VARIABLE } from './commands.ts';

/** The config that `-c` names, with `--set` applied. */
export function loadConfigFor({ file = DEFAULT_FILE, sets }: Invocation): Config {
  return loadConfig(file, { sets });
}

/** The node that a command line means. */
export function findNode(invocation: Invocation): AdminClient {
  if (invocation.admin === undefined && invocation.file === undefined && !existsSync(DEFAULT_FILE)) {
    throw new SetupError(
      `there is no ${DEFAULT_FILE} here to say where the node is: name its config with -c, or write --admin 127.0.0.1:9190`,
    );
  }
  if (invocation.admin === undefined) return nodeOf(loadConfigFor(invocation));
  try {
    return nodeOf(loadConfigFor(invocation), invocation.admin);
  } catch (error) {
    // Only the token was wanted, and a node must be reachable while a file that nobody named is absent or broken.
    if (!(error instanceof SetupError) || invocation.file !== undefined || invocation.sets.length > 0) throw error;
    return new AdminClient(invocation.admin, tokenOf(undefined));
  }
}

/** A client for the config's admin port, or for `address` with the config's token. */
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
