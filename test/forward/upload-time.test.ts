import { describe, expect, test } from 'vitest';
import { setup as setupPolicies } from '../policies/setup.ts';
import { answer, streamedBody, turn } from './rig.ts';
import { setup } from './setup.ts';

const FROM_CLIENT = { bodyTimeout: 5000, held: 0 };

/** A member that takes the body, and answers `thinking` ms after its end. */
const takeBody = (thinking) => (attempt, clock) => {
  attempt.onSent();
  const reader = attempt.request.body.stream().on('error', () => {});
  reader.resume().on('end', () => clock.after(thinking, () => answer()(attempt)));
};

function upload({ send, clock, forwarder }, request = {}) {
  const { source, body } = streamedBody(forwarder.replay);
  const sink = send({ method: 'PUT', body, traits: FROM_CLIENT, ...request });
  return {
    sink,
    source,
    /** Sends a piece after each of these pauses. */
    async trickle(pauses, piece = 'piece') {
      for (const pause of pauses) {
        await clock.advanceAsync(pause);
        source.write(piece);
        await turn();
      }
    },
    /** When and how the request ends. */
    async outcome() {
      do await turn();
      while (sink.ends.length === 0 && clock.step());
      return [sink.ends.join(), Math.round(clock.now())];
    },
  };
}

describe.each([
  ['timeout', { timeout: 1000 }],
  ['attemptTimeout', { timeout: 60_000, attemptTimeout: 1000 }],
])('%s', (_, options) => {
  test.each([
    ['steady progress', Array(50).fill(100)],
    ['pauses that are longer than it, and that a client is allowed', [3000, 2000]],
  ])('does not count an upload with %s', async (_, pauses) => {
    const { source, trickle, outcome } = upload(setup({ a: takeBody(900) }, options));
    await trickle(pauses);
    source.end();
    expect(await outcome()).toEqual(['ok', 5900]);
  });

  test('counts from the end of the upload for a member that does not answer', async () => {
    const { source, trickle, outcome } = upload(setup({ a: takeBody(9000) }, options));
    await trickle([800, 800, 800]);
    source.end();
    expect(await outcome()).toEqual(['deadline', 3400]);
  });

  test('ends the request of a member that stops reading', async () => {
    const stopReading = (attempt) =>
      [attempt.onSent(), attempt.request.body.stream().on('error', () => {})] && undefined;
    const { trickle, outcome } = upload(setup({ a: stopReading }, options));
    await trickle([0, 0, 0], Buffer.alloc(100_000));
    expect(await outcome()).toEqual(['deadline', 1000]);
  });

  test('does not blame the member for a client that stalls', async () => {
    const { trickle, outcome } = upload(setup({ a: takeBody(0) }, options));
    await trickle([100]);
    const [code, at] = await outcome();
    expect([code, at >= 5100 && at <= 6100]).toEqual(['request_timeout', true]);
  });

  test("bounds each pause of a program's own stream", async () => {
    const { trickle, outcome } = upload(setup({ a: takeBody(0) }, options), { traits: undefined });
    await trickle([900, 900, 900]);
    expect(await outcome()).toEqual(['deadline', 3700]);
  });

  test('counts the wait of a client for its 100', async () => {
    const { outcome } = upload(setup({ a: takeBody(0) }, options), { headers: ['expect', '100-continue'] });
    expect(await outcome()).toEqual(['deadline', 1000]);
  });
});

test("a gRPC caller's own deadline does not stand still", async () => {
  const traits = { grpc: true, grpcDeadline: 1000 };
  const { trickle, outcome } = upload(setup({ a: takeBody(0) }), { traits, timeout: 1000 });
  await trickle([400, 400]);
  expect(await outcome()).toEqual(['deadline', 1000]);
});

test.each([{ hedge: '50ms' }, { replicate: { copies: 2 } }])('%j does not count reading the body', async (policy) => {
  const { source, trickle, outcome } = upload(setupPolicies({ timeout: '1s', ...policy }));
  await trickle([800, 800, 800]);
  source.end();
  expect(await outcome()).toEqual(['ok', 2400]);
});
