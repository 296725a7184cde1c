import { expect, test, vi } from 'vitest';
import { FORWARDER_EVENTS } from '../../src/forward/events.ts';
import { seededRandom } from '../support/random.ts';
import { answer, fault, hang, randomAct, watch } from './rig.ts';
import { setup } from './setup.ts';

/** A request that fails at `a`, waits, and is answered by `b`. */
function rerouted(prepare = () => {}) {
  const rig = setup({ a: fault('unreachable'), b: (attempt, clock) => clock.after(1, () => answer()(attempt)) });
  prepare(rig);
  rig.sink = rig.send();
  rig.owners.k = 'b';
  rig.clock.advance(10);
  return rig;
}

test('events come in order, about one request object', () => {
  const { log } = rerouted((rig) => Object.assign(rig, { log: watch(rig.forwarder, FORWARDER_EVENTS) }));
  expect(log.names().join(' ')).toBe(
    'requestForwarded inflightChanged retryAttempt reroute retrySuccess inflightChanged success',
  );
  expect(log.of('inflightChanged')).toEqual([{ inflight: 1 }, { inflight: 0 }]);
  expect(log.of('success')[0].request).toBe(log.of('requestForwarded')[0].request);
});

test('a request that runs out of retries', () => {
  const { run, events } = setup({ a: fault('unreachable') }, { retry: { maxRetries: 1 } });
  run();
  expect(events.names()).toEqual(['requestForwarded', 'retryAttempt', 'maxRetries', 'failed']);
});

test('a request that succeeds emits nothing that nobody listens for', () => {
  const { forwarder, run } = setup();
  const emit = vi.spyOn(forwarder, 'emit');
  run();
  expect(emit.mock.calls.map(([name]) => name)).toEqual(['requestForwarded', 'success']);
});

test('listeners that throw harm no request', () => {
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  const { sink } = rerouted(({ forwarder }) => {
    for (const name of FORWARDER_EVENTS) forwarder.on(name, () => JSON.parse('{'));
  });
  expect(sink.ends).toEqual(['ok']);
  expect(warn).toHaveBeenCalledTimes(7);
  warn.mockRestore();
});

test.each(['retryAttempt', 'reroute', 'retrySuccess'])('a listener for %s may cancel the request', (name) => {
  const { sink, events, transport } = rerouted((rig) => rig.forwarder.on(name, () => rig.sink.handle.cancel()));
  expect(sink).toMatchObject({ ends: ['cancelled'], heads: 0 });
  expect([events.names().at(-1), transport.open]).toEqual(['failed', []]);
});

test('a count that would go below zero is clamped and reported', () => {
  const { forwarder, events, send } = setup({ a: hang });
  const { handle } = send();
  forwarder.counts.addRequest(-1);
  forwarder.counts.addAttempt('a', -1);
  handle.cancel();
  expect(events.of('inflightMiscount')).toEqual([{ member: 'a' }, { member: undefined }]);
  expect([forwarder.inflight, forwarder.counts.at('a')]).toEqual([0, 0]);
});

test('under random faults, ring changes and cancels, each request ends once and leaves nothing behind', () => {
  const seen = new Set();
  for (let seed = 1; seed <= 100; seed++) {
    const random = seededRandom(seed);
    const oneOf = (list) => list[Math.floor(random() * list.length)];
    const { forwarder, clock, transport, owners, send, events } = setup(
      { '*': randomAct(random) },
      {
        random,
        timeout: oneOf([200, 2000]),
        attemptTimeout: oneOf([undefined, 100]),
        retry: { maxRetries: oneOf([0, 2, 6]), reroute: random() < 0.8, onTimeout: random() < 0.5, onStatus: [503] },
      },
    );
    const sinks = [];
    const meddle = () => {
      if (random() < 0.5) return oneOf(sinks)?.handle[oneOf(['cancel', 'finish', 'resume', 'markStream'])]();
      owners[oneOf(['x', 'y', '*'])] = oneOf(['a', 'b', 'self', undefined]);
      forwarder.ringChanged();
    };
    for (const name of FORWARDER_EVENTS) forwarder.on(name, () => random() < 0.05 && meddle());
    for (let i = 0; i < 30; i++) {
      sinks.push(send({ method: oneOf(['GET', 'POST']), keys: oneOf([['x'], ['y'], ['x', 'y']]) }));
      clock.advance(random() * 40);
      meddle();
    }
    while (forwarder.inflight > 0 && clock.step());

    const ended = [...events.of('success'), ...events.of('failed')].map(({ request }) => request);
    const runs = (request) => transport.sent.filter(({ attempt }) => attempt.request === request && attempt.sent);
    expect({
      seed,
      sinks: sinks.filter(({ ends, heads }) => ends.length !== 1 || heads > 1),
      events: [ended.length, new Set(ended).size],
      inflight: forwarder.inflight + Object.values(forwarder.counts.byMember()).reduce((a, b) => a + b, 0),
      miscounts: events.of('inflightMiscount'),
      timers: clock.pending,
      notClosedOnce: transport.sent.filter(({ closes, threw }) => closes !== (threw ? 0 : 1)).length,
      postsRunTwice: ended.filter((request) => request.method === 'POST' && runs(request).length > 1),
      wronglyDenied: events.of('failed').filter(({ request, error }) => !error.mayHaveRun && runs(request).length > 0),
    }).toEqual({
      seed,
      sinks: [],
      events: [30, 30],
      inflight: 0,
      miscounts: [],
      timers: 0,
      notClosedOnce: 0,
      postsRunTwice: [],
      wronglyDenied: [],
    });
    for (const { ends } of sinks) seen.add(ends[0]);
  }
  expect([...seen].sort().join(' ')).toBe(
    'bad_request cancelled deadline failed_after_send keys_diverged no_members ok overloaded unreachable',
  );
});
