import { Emitter } from '../../src/common/emitter.ts';
import { parseConfig } from '../../src/config/parse.ts';
import { Forwarder } from '../../src/forward/forwarder.ts';
import { BreakerTransport } from '../../src/interceptors/breaker-transport.ts';
import { POLICY_EVENTS } from '../../src/policies/events.ts';
import { createRoutePolicies } from '../../src/policies/route-policies.ts';
import { Ring } from '../../src/ring/ring.ts';
import { dispatchWith, FakeTransport, member, watch } from '../forward/rig.ts';
import { FakeClock } from '../support/fake-clock.ts';

export function policyDeps(clock = new FakeClock()) {
  const events = new Emitter();
  return { events, clock, log: watch(events, POLICY_EVENTS) };
}

/** `names` is a string of one-letter names, or a list of members. */
export const ringOf = (names) =>
  Ring.build(
    { algorithm: 'rendezvous' },
    [...names].map((each) => (typeof each === 'string' ? member(each) : each)),
  );

/** A route's policies over breakers and a fake transport. `order` is the ring order of the key `k`. */
export function setup(forward = {}, { members = 'abcde', ownership = 'preferred', spread, limits } = {}) {
  const rings = { default: { ownership, forward } };
  const config = parseConfig({ membership: { static: ['127.0.0.1:1'] }, rings, limits }, 'library');
  const policy = config.rings.default.forward;
  const transport = new FakeTransport();
  const deps = policyDeps(transport.clock);
  const breakers = new BreakerTransport(transport, deps);
  const { clock } = deps;
  const forwarder = new Forwarder({ whoAmI() {}, lookup() {}, transport: breakers, clock, random: () => 0.5 });
  const rig = { ...deps, config, transport, breakers, forwarder, ring: ringOf(members), acts: transport.acts };
  const policies = createRoutePolicies({
    ...deps,
    forwarder,
    ring: () => rig.ring,
    ownership,
    forward: policy,
    spread,
    replyBytes: config.limits.replyBytes,
  });
  const orderOf = (key) => rig.ring.lookupN(key, Number.POSITIVE_INFINITY).map(({ name }) => name);
  const send = (request) =>
    dispatchWith(request?.keys?.length === 0 ? policies.keyless : policies.keyed, policy, request);
  return Object.assign(rig, {
    orderOf,
    order: orderOf('k'),
    send,
    /** Sends one request, and runs the clock until it has ended. */
    run(request) {
      const sink = send(request);
      while (sink.ends.length === 0 && clock.step());
      return sink;
    },
    /** Says what the members do, in the ring order of `k`. */
    script(...acts) {
      for (const [i, act] of acts.entries()) transport.acts[rig.order[i]] = act;
      return rig;
    },
    setMembers(names) {
      rig.ring = ringOf(names);
      forwarder.ringChanged();
    },
  });
}

export const times = (count, make) => Array.from({ length: count }, (_, i) => make(i));

export function tally(list) {
  const counts = {};
  for (const each of list) counts[each] = (counts[each] ?? 0) + 1;
  return counts;
}
