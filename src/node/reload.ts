import { isDeepStrictEqual } from 'node:util';
import { SetupError } from '../common/errors.ts';
import { sharedStoreOf } from '../config/blocks/coordination.ts';
import { atSetting } from '../config/locate.ts';
import type { Config } from '../config/types.ts';
import { keepsFailedMembers } from './membership-source.ts';

interface ReloadPlan {
  readonly config: Config;
  /** Keys that have changed, but keep their running value until a restart. */
  readonly deferred: readonly string[];
}

/** What a running node can take of a new config. Throws a SetupError if only a new node could. */
export function planReload(running: Config, next: Config): ReloadPlan {
  const identity = ({ node }: Config) => ({ name: node?.name, advertise: node?.advertise, service: !node?.service });
  const [was, is] = [identity(running), identity(next)];
  for (const key of ['name', 'advertise', 'service'] as const) {
    if (was[key] === is[key]) continue;
    throw new SetupError(
      atSetting(next, ['node', key], 'would make this another node: drain it, and start the new one'),
    );
  }
  if (keepsFailedMembers({ ...next, membership: running.membership }) && !keepsFailedMembers(running)) {
    const why =
      'the first pinned ring needs a restart, since the membership source must keep failed members listed for it';
    throw new SetupError(atSetting(next, ['rings'], why));
  }
  if (sharedStoreOf(running.coordination) && !running.tls !== !next.tls) {
    const why = 'turning it on or off needs a restart, since the other gateways have been told how to reach this one';
    throw new SetupError(atSetting(next, ['tls'], why));
  }
  const needsRestart = {
    listen: running.listen !== next.listen,
    workers: running.workers !== next.workers,
    admin: running.admin?.listen !== next.admin?.listen,
    coordination: !isDeepStrictEqual(running.coordination, next.coordination),
    membership:
      !(running.membership.static && next.membership.static) && !isDeepStrictEqual(running.membership, next.membership),
  };
  const deferred = (['listen', 'workers', 'admin', 'coordination', 'membership'] as const).filter(
    (key) => needsRestart[key],
  );
  // Changed in place, since that object is what knows its keys' lines and columns.
  for (const key of deferred) Object.assign(next, { [key]: running[key] });
  return { config: next, deferred };
}

/** The blocks whose PEM files differ from those that etcd's clients were made with. Both configs hold contents. */
export function deferredCertificates(started: Config, next: Config): string[] {
  return (['membership', 'coordination'] as const)
    .filter((key) => !isDeepStrictEqual(started[key]?.etcd?.tls, next[key]?.etcd?.tls))
    .map((key) => `${key}.etcd.tls`);
}

/** Puts the port that was picked where the config says 0. */
export function withBoundPort(config: Config, bound: string): Config {
  const { node, listen } = config;
  if (node === undefined || bound === listen) return config;
  const real = (value: string): string => (value === listen ? bound : value);
  return Object.assign(config, { node: { ...node, name: real(node.name), advertise: real(node.advertise) } });
}
