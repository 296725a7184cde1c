import { expect, test } from 'vitest';
import { LingerPlanner } from '../../../src/ownership/linger/planner.ts';
import { MAX_LINGERING } from '../../../src/ring/lingering.ts';
import { Ring } from '../../../src/ring/ring.ts';
import { FakeClock } from '../../support/fake-clock.ts';

const LINGER = { idle: 1000, max: 60_000 };
const memberOf = (name) => ({ name, address: `${name}:1`, weight: 1, labels: {} });
const ringsOf = (name, spec) => new Map([['r', Ring.build({ algorithm: 'ketama', ...spec }, [memberOf(name)])]]);

/** A gateway's planner, whose only member is `a`. Set `inUse` to what its surveys are to find. */
function start() {
  const clock = new FakeClock();
  const state = { inUse: {}, events: [], rings: ringsOf('a'), wanted: undefined, records: [] };
  const step = () => {
    const planned = planner.plan(state.wanted, state.records);
    if (planned === undefined) return;
    state.rings = planned;
    planner.setRings(planned);
  };
  const survey = (_ring, _survey, done) => {
    const timer = clock.after(1, () => done({ open: [], recent: [], witnesses: 'all', ...state.inUse }));
    return () => timer.cancel();
  };
  const planner = new LingerPlanner({
    ...{ clock, self: () => undefined, surveyor: { survey }, settings: () => LINGER, changed: step },
    answers: { watch() {}, isDead: () => false },
    events: { emit: (...event) => state.events.push(event) },
  });
  planner.setRings(state.rings);
  const after = (ms) => {
    clock.advance(ms);
    return state.rings.get('r').lingering.positions;
  };
  const change = (wanted, inUse) => {
    Object.assign(state, { wanted, inUse });
    step();
    return after(2);
  };
  return Object.assign(state, { change, after });
}

test('beyond the limit, what lingers stays, keys with something open come next, and the rest are counted', () => {
  const { change, events } = start();
  const many = Array.from({ length: MAX_LINGERING + 1 }, (_, at) => at + 10);
  const lingering = change(ringsOf('b'), { recent: many, open: [1, 2] });
  expect([lingering.length, ...lingering.slice(0, 3)]).toEqual([MAX_LINGERING, 1, 2, 10]);
  expect(events).toEqual([['lingerLimit', { ring: 'r', keys: 3 }]]);
  expect(change(ringsOf('c'), { recent: many, open: [1, 2, 3] })).toEqual(lingering);
});

test.each([['fewer'], [undefined]])(
  'when the witnesses are %s, no key is taken for idle until idle has passed',
  (witnesses) => {
    const planner = start();
    expect(planner.change(ringsOf('b'), { open: [1, 2] })).toEqual([1, 2]);
    planner.inUse = { open: [1] };
    expect(planner.after(300)).toEqual([1]);
    planner.inUse = { witnesses };
    expect(planner.after(LINGER.idle)).toEqual([1]);
    planner.inUse = { witnesses: 'fewer' };
    expect(planner.after(2 * LINGER.idle)).toEqual([]);
  },
);

test('max counts from when a key began to linger, through later changes', () => {
  const { change, after } = start();
  change(ringsOf('b'), { open: [1] });
  after(LINGER.max / 2);
  expect(change(ringsOf('c'), { open: [1, 2] })).toEqual([1, 2]);
  expect(after(LINGER.max / 2 - 20)).toEqual([1, 2]);
  expect(after(40)).toEqual([2]);
});

test('nothing lingers at a member that the list has as dead, or when positions get a new meaning', () => {
  const planner = Object.assign(start(), { records: [{ ...memberOf('a'), status: 'faulty' }] });
  expect(planner.change(ringsOf('b'), { open: [1] })).toEqual([]);
  expect(planner.change(ringsOf('c'), { open: [1] })).toEqual([1]);
  expect(planner.change(ringsOf('d', { shards: 8 }), { open: [1] })).toEqual([]);
});
