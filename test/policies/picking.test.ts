import { describe, expect, test } from 'vitest';
import { answer, fault, hang, member } from '../forward/rig.ts';
import { seededRandom } from '../support/random.ts';
import { setup, tally, times } from './setup.ts';

const down = fault('unreachable');

describe('failover', () => {
  test('every node walks the same ring order, at once, and tries no member twice', () => {
    for (const key of times(5, (i) => `key ${i}`)) {
      const [one, other] = ['abcde', 'dbeca'].map((members) =>
        setup({ retry: { schedule: times(6, () => 500) } }, { members }),
      );
      for (const node of [one, other]) {
        node.acts['*'] = down;
        expect(node.run({ keys: [key] }).ends).toEqual(['unreachable']);
        expect([node.transport.names, node.clock.now()]).toEqual([one.orderOf(key), 0]);
      }
    }
  });

  test('it is reported with the key as text', () => {
    const { run, acts, orderOf, log } = setup();
    const key = Buffer.from('José').toString('latin1');
    const [from, to] = orderOf(key);
    acts[from] = down;
    expect(run({ keys: [key], method: 'POST' }).from).toBe(to);
    expect(log.of('failover')).toEqual([{ ring: 'default', route: 'library', key: 'José', from, to }]);
  });

  test('a POST that was sent goes nowhere else', () => {
    const { run } = setup().script(fault('reset'));
    expect(run({ method: 'POST' })).toMatchObject({ ends: ['failed_after_send'], attempts: 1 });
  });

  test('a ring change does not bring it back to a member it has tried', () => {
    const { send, order, setMembers, clock, transport } = setup().script(down, hang);
    send();
    clock.advance(0);
    setMembers(order.toSpliced(2, 1));
    fault('reset')(transport.sent[1].attempt);
    clock.advance(0);
    expect(transport.names).toEqual([order[0], order[1], order[3]]);
  });

  test('maxRetries bounds it, but members that turn it away do not count', () => {
    const forward = { retry: { maxRetries: 1 } };
    expect(setup(forward).script(down, down).run()).toMatchObject({ ends: ['unreachable'], attempts: 2 });
    const full = fault('overloaded');
    expect(setup(forward).script(full, full, full, down).run()).toMatchObject({ ends: ['ok'], attempts: 5 });
    expect(
      setup({ retry: { maxRetries: 0 } })
        .script(full)
        .run().ends,
    ).toEqual(['overloaded']);
  });

  test.each([
    ['a ring of one', {}, { members: 'a' }],
    ['reroute: false', { retry: { reroute: false } }, {}],
    ['an exclusive ring', {}, { ownership: 'exclusive' }],
    ['a pinned ring', {}, { ownership: 'pinned' }],
  ])('with %s the owner is retried on schedule', (_what, forward, options) => {
    const { run, transport, order } = setup(forward, options).script(down);
    run();
    expect(transport.times).toEqual([0, 0, 50, 300, 1300, 3300, 7300]);
    expect(tally(transport.names)).toEqual({ [order[0]]: 7 });
  });
});

describe('bounded load', () => {
  test.each([1, 1.1, 1.25, 2])('with half the traffic on one key, no member passes %d times its share', (maxLoad) => {
    const random = seededRandom(maxLoad * 100);
    const members = [member('a'), member('b'), member('c'), member('d', 2), member('e', 5)];
    const { send, acts, transport, forwarder, orderOf, log } = setup({ maxLoad }, { members });
    acts['*'] = hang;
    const open = [];
    const wrong = [];
    for (let i = 0; i < 1000; i++) {
      const key = random() < 0.5 ? 'hot' : `key ${i}`;
      // In whole numbers, so that the bound is exact.
      const cap = ({ weight }) => Math.ceil((Math.round(maxLoad * 100) * (open.length + 1) * weight) / 1000);
      const hasRoom = (name) => forwarder.counts.at(name) < cap(members.find((each) => each.name === name));
      const expected = orderOf(key).find(hasRoom);
      open.push(send({ keys: [key] }));
      if (transport.sent.at(-1).name !== expected) wrong.push(i);
      while (open.length > 50 + 100 * random()) open.splice(random() * open.length, 1)[0].handle.cancel();
    }
    expect(wrong).toEqual([]);
    const spills = transport.sent.filter(({ name, attempt }) => name !== orderOf(attempt.request.keys[0])[0]);
    expect(log.of('spilled').map(({ to }) => to)).toEqual(spills.map(({ name }) => name));
    expect(spills.length).toBeGreaterThan(0);
  });

  test('requests one at a time stay with the owner', () => {
    const { run, order } = setup({ maxLoad: 1 });
    expect(tally(times(10, () => run().from))).toEqual({ [order[0]]: 10 });
  });

  test('a full member is still better than none', () => {
    const { send, run, order, acts } = setup({ maxLoad: 1 }, { members: 'ab' }).script(hang, down);
    send();
    acts[order[0]] = answer();
    expect(run()).toMatchObject({ from: order[0], attempts: 2 });
  });
});

describe('requests without a key', () => {
  const members = [member('a'), member('b', 2), member('c', 3)];
  const keyless = { keys: [] };

  test.each(['roundRobin', 'leastInflight'])('%s goes by weight, in every round', (spread) => {
    const { run } = setup({}, { members, spread, ownership: 'exclusive' });
    for (let round = 0; round < 3; round++)
      expect(tally(times(6, () => run(keyless).from))).toEqual({ a: 1, b: 2, c: 3 });
  });

  test('leastInflight keeps away from a slow member, and levels load by weight', () => {
    const { send, acts, transport, forwarder } = setup({}, { members, spread: 'leastInflight' });
    acts.c = hang;
    times(30, () => send(keyless));
    expect(tally(transport.names).c).toBe(1);
    acts['*'] = hang;
    times(59, () => send(keyless));
    expect(forwarder.counts.byMember()).toEqual({ a: 10, b: 20, c: 30 });
  });

  test("a dead member's share is spread over the rest", () => {
    const { run, acts } = setup({}, { members: 'abcd', ownership: 'pinned' });
    acts.a = down;
    const served = tally(times(300, () => run(keyless).from));
    expect(Object.keys(served).sort()).toEqual(['b', 'c', 'd']);
    for (const count of Object.values(served)) expect(Math.abs(count - 100)).toBeLessThan(3);
  });

  test('an empty ring has no members', () => {
    expect(setup({}, { members: '' }).run(keyless).ends).toEqual(['no_members']);
  });
});
