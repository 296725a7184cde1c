import { FORWARDER_EVENTS } from '../../src/forward/events.ts';
import { Forwarder } from '../../src/forward/forwarder.ts';
import { DEFAULT_POLICY, mergePolicy } from '../../src/forward/policy.ts';
import { dispatchWith, FakeTransport, member, watch } from './rig.ts';

/** A Forwarder on the member `self`, without jitter. `owners` maps keys to names, with `*` for the rest. */
export function setup(acts = {}, options = {}) {
  const transport = new FakeTransport(acts);
  const { clock } = transport;
  const owners = { '*': 'a' };
  const forwarder = new Forwarder({
    whoAmI: () => 'self',
    lookup(key) {
      const owner = owners[key] ?? owners['*'];
      return typeof owner === 'string' ? member(owner) : owner;
    },
    transport,
    clock,
    random: () => 0.5,
    ...options,
  });
  const policy = mergePolicy(DEFAULT_POLICY, options);
  const send = (request) => dispatchWith((each, sink) => forwarder.dispatch(each, sink), policy, request);
  const events = watch(
    forwarder,
    FORWARDER_EVENTS.filter((name) => name !== 'inflightChanged'),
  );
  /** Sends one request, and runs the clock until no timer is left. */
  const run = (request) => {
    const sink = send(request);
    while (clock.step());
    return sink;
  };
  return { transport, clock, owners, forwarder, events, send, run };
}
