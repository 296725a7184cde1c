import { onTestFinished } from 'vitest';
import { AdminServer } from '../../src/admin/server.ts';
import { Emitter } from '../../src/common/emitter.ts';
import { Ring } from '../../src/ring/ring.ts';
import { send } from '../support/nodes.ts';
import { configOf, observed } from '../telemetry/observed.ts';

export const member = (name, more = {}) => ({
  name,
  address: `127.0.0.1:${1 + (name.charCodeAt(0) % 9)}`,
  weight: 1,
  labels: {},
  status: 'alive',
  ...more,
});

export const gateway = (name, more = {}) => ({
  name,
  address: `${name}:80`,
  self: false,
  leader: false,
  leased: true,
  version: 7,
  unreachable: null,
  differs: [],
  ...more,
});

/** The CoordinationStatus of a leader with nothing wrong. */
export const coordinated = (more = {}) => ({
  store: 'etcd',
  name: 'g1',
  leader: 'g1',
  version: 7,
  serving: true,
  moving: false,
  waitingFor: [],
  gateways: [gateway('g1', { self: true, leader: true }), gateway('g2')],
  outage: { mode: 'off', timeLeft: null, missing: [] },
  problem: null,
  ...more,
});

/** That of a gateway that still serves, with every trouble. `other` names the gateway that causes them. */
export const troubled = (other = 'g2') =>
  coordinated({
    leader: null,
    moving: true,
    waitingFor: [
      { name: other, reason: 'fenced' },
      { name: 'a', reason: 'release' },
    ],
    gateways: [
      gateway('g1', { self: true }),
      gateway(other, { leased: false, version: 6, unreachable: 'no answer', differs: ['routes', 'rings'] }),
    ],
    outage: { mode: 'serving', timeLeft: 252_000, missing: [other] },
    problem: `${other} says no`,
  });

/** A NodeState on real rings and a real RequestObserver, whose members the test sets. */
export function fakeNode(input = {}, members = [member('a'), member('b'), member('c')]) {
  const plane = observed(input);
  const rings = new Map();
  let records = [];
  const state = {
    plane,
    events: new Emitter(),
    config: configOf(input),
    name: 'a',
    ready: true,
    draining: false,
    problem: null,
    held: new Map(),
    peers: [],
    members: () => records,
    rings: () => rings,
    holdings: () => state.held,
    coordinated: undefined,
    coordination: () => state.coordinated,
    outage: () => state.coordinated?.outage,
    gossip: () => undefined,
    traffic: async () => [plane.observer.snapshot()],
    peerRings: async () => state.peers,
    drain: () => Object.assign(state, { draining: true, ready: false }),
    setMembers(next) {
      const notIn = (list) => (each) => !list.some(({ name }) => name === each.name);
      const change = {
        members: next,
        added: next.filter(notIn(records)),
        updated: [],
        removed: records.filter(notIn(next)),
      };
      const owning = next.filter(({ status }) => status === 'alive' || status === 'suspect');
      records = next;
      for (const [name, spec] of Object.entries(state.config.rings)) rings.set(name, Ring.build(spec, owning));
      state.events.emit('membersChanged', change);
      for (const [ring, { checksum }] of rings)
        state.events.emit('ringChanged', { ring, checksum, members: owning.length });
    },
  };
  state.setMembers(members);
  return state;
}

export async function startAdmin(state = fakeNode(), listen = '127.0.0.1:0') {
  const server = new AdminServer(state, state.plane.log);
  const address = await server.listen(listen);
  onTestFinished(() => server.close());
  return { state, server, address, get: (path, options = {}) => send(address, { path, ...options }) };
}
