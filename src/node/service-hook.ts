import { RinghopError } from '../common/errors.ts';
import type { Config } from '../config/types.ts';
import type { MemberRecord } from '../membership/source.ts';
import type { Hook, HookName, Hooks } from '../ownership/handoff/hooks.ts';
import type { ServiceHook } from '../ownership/handoff/service-hooks.ts';
import type { PeerClient } from '../peers/client.ts';
import { isSameService } from '../ring/member.ts';

type HookSettings = Config['handoff']['hooks'];

/** A sidecar's hooks, which are paths on its own service. */
export function sidecarHooks(paths: HookSettings, client: PeerClient): Hooks {
  const hookAt = (name: HookName): Hook | undefined => {
    const path = paths[name];
    return path === undefined ? undefined : (change, signal) => client.postToService(path, change, signal);
  };
  return { acquire: hookAt('acquire'), release: hookAt('release') };
}

/** A gateway's hooks, which are paths on each member. Undefined if none is set. `listed` is its own latest list. */
export function gatewayHook(
  paths: HookSettings,
  client: PeerClient,
  listed: () => readonly MemberRecord[],
): ServiceHook | undefined {
  if (paths.acquire === undefined && paths.release === undefined) return undefined;
  return async (name, member, change, signal) => {
    const path = paths[name];
    try {
      if (path !== undefined) await client.postToService(path, change, signal, member.address);
    } catch (error) {
      // A service that takes no connection has nothing to release. One that is to acquire may still be starting.
      const isDown = error instanceof RinghopError && error.code === 'unreachable';
      const isExpected = listed().some((record) => isSameService(record, member) && record.status === 'alive');
      if (!isDown || (name === 'acquire' && isExpected)) throw error;
    }
  };
}
