import { PassThrough, Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { describe, expect, test } from 'vitest';
import { ReplayBudget } from '../../src/forward/body.ts';
import { answer, fault, hang, headOnly, inTurn, streamedBody, turn } from './rig.ts';
import { setup } from './setup.ts';

const MIB = 1024 * 1024;

/** Reads the request's body to its end, and then acts. */
const reading = (act) => (attempt) => {
  attempt.onSent();
  text(attempt.request.body.stream()).then(
    (body) => act(body)(attempt),
    () => fault('reset')(attempt),
  );
};
const echo = reading((body) => answer(200, body));
const resetAtEnd = reading(() => fault('reset'));

async function put(acts, body) {
  const { forwarder, clock } = setup({ a: inTurn(...acts) });
  const outcome = forwarder.forward('k', { method: 'PUT', body }).catch((error) => error);
  while (forwarder.inflight > 0) await clock.advanceAsync(0);
  const result = await outcome;
  expect(forwarder.replay.used).toBe(0);
  return result;
}

const chunks = (size) => Readable.from([Buffer.alloc(size - 1, 'x'), Buffer.from('y')]);

describe('replay', () => {
  test('a body of 1 MiB is sent again whole', async () => {
    const { body, attempts } = await put([resetAtEnd, echo], chunks(MIB));
    expect([body.length, body.subarray(-2).toString(), attempts]).toEqual([MIB, 'xy', 2]);
  });

  test('one byte more fails clearly', async () => {
    expect(await put([resetAtEnd, echo], chunks(MIB + 1))).toMatchObject({ code: 'body_not_replayable' });
  });

  test('a body of any size survives a connect failure, since none of it has been read', async () => {
    expect((await put([fault('unreachable'), echo], chunks(3 * MIB))).body.length).toBe(3 * MIB);
  });

  test('a source that fails is the fault of the request', async () => {
    const source = new PassThrough().destroy(new Error('no such file'));
    expect(await put([fault('unreachable'), echo], source)).toMatchObject({ code: 'bad_request' });
  });

  test('a stream that has been replaced neither takes chunks nor ends as if whole', async () => {
    const { source, body } = streamedBody(new ReplayBudget());
    const stale = body.stream();
    const whole = text(body.stream());
    source.write('one ');
    await turn();
    stale.resume();
    source.end('two');
    expect(await whole).toBe('one two');
    expect(stale.readableEnded).toBe(false);
  });

  test('all bodies share one budget', async () => {
    const budget = new ReplayBudget(1000, 1500);
    const bodies = [streamedBody(budget), streamedBody(budget)].map(({ source, body }) => {
      source.end('x'.repeat(900));
      return body;
    });
    for (const body of bodies) expect(await text(body.stream())).toHaveLength(900);
    expect(bodies.map((body) => body.replayable)).toEqual([true, false]);
  });

  test('a body too large to gather loses nothing', async () => {
    const { source, body } = streamedBody(new ReplayBudget(4));
    for (const chunk of ['abc', 'def', 'ghi']) source.write(chunk);
    expect(await new Promise((resolve) => body.gather(4, resolve))).toBe('too large');
    source.end('jkl');
    expect(await text(body.stream())).toBe('abcdefghijkl');
  });
});

describe('backpressure', () => {
  test('a request body is read no faster than it is sent', async () => {
    const { source, body } = streamedBody(new ReplayBudget());
    body.stream().read(0);
    let written = 0;
    for (; written < 100 && source.write(Buffer.alloc(8192)); written++) await turn();
    expect(written).toBeLessThan(50);
  });

  test("the sink's pause and resume reach the transport", () => {
    const { send, transport } = setup({ a: headOnly });
    const sink = Object.assign(send(), { onData: () => false });
    expect(transport.sent[0].attempt.onData(Buffer.from('x'))).toBe(false);
    sink.handle.resume();
    expect(transport.sent[0].resumes).toBe(1);
  });
});

describe('forward', () => {
  test('sends a message, and gives the whole reply', async () => {
    const fields = ['Set-Cookie', 'a', 'set-cookie', 'b', 'Vary', 'x', 'vary', 'y'];
    const { forwarder, transport } = setup({ a: answer(404, 'gone', fields) });
    const headers = { 'x-a': ['1', '2'], 'content-length': '99', absent: undefined };
    const reply = await forwarder.forward('k', { path: '/é x', headers, body: 'hi' });
    expect(reply).toMatchObject({ status: 404, headers: { 'set-cookie': ['a', 'b'], vary: 'x, y' }, attempts: 1 });
    expect(transport.sent[0]).toMatchObject({
      body: 'hi',
      attempt: { request: { method: 'POST', target: '/%C3%A9%20x', headers: ['x-a', '1', 'x-a', '2'] } },
    });
  });

  test.each([
    ['at once', answer(200, 'long')],
    ['later', (attempt) => void setImmediate(() => answer(200, 'long')(attempt))],
  ])('refuses a reply past its limit that comes %s', async (_when, act) => {
    const { forwarder } = setup({ a: act }, { replyBytes: 3 });
    await expect(forwarder.forward('k')).rejects.toMatchObject({ code: 'reply_too_large', mayHaveRun: true });
  });

  test('obeys a signal, before and after sending', async () => {
    const { forwarder, transport } = setup({ a: hang });
    const aborter = new AbortController();
    const first = forwarder.forward('k', { signal: aborter.signal });
    aborter.abort();
    await expect(first).rejects.toMatchObject({ code: 'cancelled', mayHaveRun: true });
    await expect(forwarder.forward('k', { signal: aborter.signal })).rejects.toMatchObject({ mayHaveRun: false });
    expect([transport.names, transport.open]).toEqual([['a'], []]);
  });
});

test.each([[{ a: 1 }], [[1, 2]], [7]])('%j is refused as a body, with the likely fix', async (body) => {
  await expect(setup({}).forwarder.forward('k', { body })).rejects.toThrow(/JSON.stringify/);
});
