import type { IncomingMessage, ServerResponse } from 'node:http';
import { messageOf, RinghopError } from '../common/errors.ts';
import { NO_BYTES } from '../forward/body.ts';
import { shardOf } from '../interceptors/gate-transport.ts';
import { notOwner } from '../proxy/relay.ts';
import { asRinghopError, ownerStopping } from '../proxy/request-handler.ts';
import type { Route } from '../proxy/routes.ts';
import { type Key, type KeyInput, toKey } from '../ring/key.ts';
import { announcedMethod } from '../routing/preflight.ts';
import { incomingRequestId } from '../telemetry/request-id.ts';
import { AppExchange, closeAfter } from './app-exchange.ts';
import type { AppPlane } from './app-plane.ts';
import { registerParent, ServedRequest } from './calls/parent.ts';
import { HandlerDeadline } from './handler-deadline.ts';
import { setHandlerFields } from './handler-fields.ts';
import { awaitPermit } from './handler-permit.ts';
import { bodyAlreadyRead, describeParsedBody } from './read-body.ts';

interface AppRequest {
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  readonly route: Route;
  readonly key: unknown;
  readonly body: unknown;
}

/** True when the application is to answer. Otherwise the owner's answer, or an error, is on its way. */
export async function handleOrForward(
  plane: AppPlane,
  { request, response, route, key, body }: AppRequest,
): Promise<boolean> {
  if (response.destroyed || response.writableEnded) return false;
  const { handler, self } = plane;
  if (plane.closesConnections) closeAfter(response);
  // Before anything is counted, and on every node alike, so that the mistake shows in the first test.
  const bytes = bodyAlreadyRead(request, body);
  // Express cuts the mount path off `url`.
  const target = (request as { originalUrl?: string }).originalUrl;
  const exchange = new AppExchange({ request, response, budget: plane.forwarder.replay, target, body: bytes });
  // The application's server has answered any Expect.
  exchange.head.remove('expect');
  exchange.head.expectsContinue = false;
  if (bytes !== undefined) describeParsedBody(exchange.head, request, body);

  const relay = handler.begin(exchange);
  let local = false;
  let deadline: HandlerDeadline | undefined;
  response.once('close', () => {
    deadline?.close();
    if (local && self) relay.servedBy(self.name, response.statusCode);
    else exchange.onConnectionClosed();
  });
  if (relay.over) return false;
  try {
    const keys = keysOf(key, announcedMethod(relay) !== undefined);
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
    if (self !== undefined && relay.forwarded && !mine) throw notOwner();
    relay.route = route.name;
    relay.ring = route.ring;
    if (!keyless) handler.admitKeys(relay, route, keys, bytes ?? NO_BYTES);
    if (mine) {
      const { ringState } = route;
      const { clock, bodyTimeout } = plane.open;
      const arrived = clock.now();
      const timeout = Math.min(route.forward.timeout, exchange.head.timeLeft ?? Number.POSITIVE_INFINITY);
      const outcome = await awaitPermit({
        request,
        response,
        exchange,
        ringState,
        keys,
        self: self.name,
        clock,
        timeout,
      });
      relay.held = clock.now() - arrived;
      const timeLeft = timeout - relay.held;
      if (outcome === 'gone' || relay.over) return false;
      if (typeof outcome === 'object') {
        const { requestId } = relay;
        const shard = keyless ? undefined : shardOf(ringState, keys);
        local = true;
        deadline = new HandlerDeadline({ request, response, clock, timeout: timeLeft, bodyTimeout });
        if (exchange.body?.ended === false && !request.complete) deadline.watchUpload();
        setHandlerFields(request, response, { self: self.name, shard, epoch: outcome.epoch, timeLeft, requestId });
        const id = requestId ?? incomingRequestId(request.rawHeaders);
        registerParent(request, new ServedRequest(id, deadline.left.bind(deadline), response));
        return true;
      }
      if (outcome === 'late') throw new RinghopError('deadline', `no answer within ${timeout} ms`);
      if (outcome === 'overloaded') throw new RinghopError('overloaded', 'too many requests are waiting for a handoff');
      if (relay.forwarded) throw notOwner();
      if (plane.status.retiredButListed) throw ownerStopping(self.name);
      exchange.head.timeLeft = timeLeft;
    }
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
