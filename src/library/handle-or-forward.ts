import { messageOf, RinghopError } from '../common/errors.ts';
import { NO_BYTES } from '../forward/body.ts';
import { shardOf } from '../interceptors/gate-transport.ts';
import { notOwner } from '../proxy/relay.ts';
import { asRinghopError, ownerStopping } from '../proxy/request-handler.ts';
import type { Route } from '../proxy/routes.ts';
import { type Key, type KeyInput, toKey } from '../ring/key.ts';
import { announcedMethod } from '../routing/preflight.ts';
import type { AppPlane } from './app-plane.ts';
import type { AppRequest } from './app-request.ts';
import { awaitPermit } from './handler-permit.ts';

/** True when the application is to answer. Otherwise the owner's answer, or an error, is on its way. */
export async function handleOrForward(
  plane: AppPlane,
  request: AppRequest,
  route: Route,
  key: unknown,
): Promise<boolean> {
  const { handler, self } = plane;
  const { exchange, bytes } = request;
  const { ringState } = route;
  const relay = handler.begin(exchange);
  if (relay.over) return false;
  try {
    // A member has no routes that would show a session, so only the secret makes it take a gateway's word for one.
    const bySession = exchange.head.bySession && handler.isProven(exchange.head.forwarded);
    const keys = bySession ? [] : keysOf(key, announcedMethod(relay) !== undefined);
    if (plane.closed) {
      // Each refusal brings a retry on a new connection, which would keep the server's backlog from emptying.
      await plane.closing;
      throw new RinghopError('draining', 'the node is closed', { retryAfter: 1 });
    }
    // A CORS preflight cannot carry its request's key, and any member can answer it.
    const keyless = keys.length === 0;
    const mine =
      self !== undefined &&
      (keyless ||
        (relay.forwarded ? handler.mayServe(route, keys, exchange.head.forwarded) : isOwn(route, keys, self.name)));
    const isMisdirected = () => self !== undefined && relay.forwarded && !handler.lingeringPeerOf(ringState, keys);
    if (!mine && isMisdirected()) throw notOwner();
    relay.route = route.name;
    relay.ring = route.ring;
    if (!keyless) handler.admitKeys(relay, route, keys, bytes ?? NO_BYTES);
    if (mine) {
      const { clock } = plane.open;
      const arrived = clock.now();
      const timeout = Math.min(route.forward.timeout, exchange.head.timeLeft ?? Number.POSITIVE_INFINITY);
      const outcome = await awaitPermit({ request, ringState, keys, self: self.name, clock, timeout });
      relay.held = clock.now() - arrived;
      const timeLeft = timeout - relay.held;
      if (outcome === 'gone' || relay.over) return false;
      if (typeof outcome === 'object') {
        const shard = keyless ? undefined : shardOf(ringState, keys);
        request.handOver(relay, self.name, { shard, epoch: outcome.epoch, timeLeft, requestId: relay.requestId });
        return true;
      }
      if (outcome === 'late') throw new RinghopError('deadline', `no answer within ${timeout} ms`);
      if (outcome === 'overloaded') throw new RinghopError('overloaded', 'too many requests are waiting for a handoff');
      if (isMisdirected()) throw notOwner();
      if (plane.status.retiredButListed) throw ownerStopping(self.name);
      exchange.head.timeLeft = timeLeft;
    }
    request.beforeForwarding?.();
    handler.forward(relay, route, keys);
  } catch (error) {
    relay.fail(asRinghopError(error));
  }
  return false;
}

/** The key comes from the request, as `req.body.id` does, so one of the wrong type is the client's mistake. */
function keysOf(given: unknown, isPreflight: boolean): Key[] {
  const inputs = [given ?? []].flat() as KeyInput[];
  let keys: Key[];
  try {
    keys = inputs.map(toKey);
  } catch (error) {
    throw new RinghopError('bad_key', messageOf(error));
  }
  if (keys.length > 0 && !keys.includes('' as Key)) return keys;
  if (isPreflight) return [];
  throw new RinghopError('missing_key', 'the request has no key');
}

/** A policy that may choose other members has its say even on the node's own keys. */
function isOwn({ ringState, forward }: Route, keys: readonly Key[], self: string): boolean {
  if ((forward.replicate ?? forward.hedge ?? forward.maxLoad) !== undefined) return false;
  return keys.every((key) => ringState.ring.lookup(key)?.name === self);
}
