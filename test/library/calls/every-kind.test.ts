import { EventEmitter } from 'node:events';
import { PassThrough } from 'node:stream';
import { describe, expect, test } from 'vitest';
import { fieldValues } from '../../../src/common/fields.ts';
import { after, answer, fault, hang, headOnly, inTurn, turn } from '../../forward/rig.ts';
import { setup as setupForwarder } from '../../forward/setup.ts';
import { KINDS } from './kinds.ts';
import { setup } from './setup.ts';

const ok = answer(200, '1');

/** Sends the head at once, and then a byte every 100 ms. */
const trickle = (bytes) => (attempt, clock) => {
  let timer = null;
  const next = (left) => {
    if (left === 0) return attempt.onEnd([]);
    timer = clock.after(100, () => attempt.onData(Buffer.from('1')) && next(left - 1));
  };
  headOnly(attempt);
  next(bytes);
  return { cancel: () => timer.cancel() };
};

/** A request as a sidecar's service gets it. */
function served(headers) {
  const socket = Object.assign(new EventEmitter(), { destroyed: false });
  return { headers, rawHeaders: Object.entries(headers).flat(), socket };
}

const sentField = ({ transport }, name) => fieldValues(transport.sent[0].attempt.request.headers, name);

/** A Forwarder in the shape of a CallClient's rig. */
function forwarderRig(options, act) {
  const rig = setupForwarder({ '*': act }, options);
  const outcome = async (call) => {
    const result = call.catch((error) => error);
    do await turn();
    while (rig.clock.step());
    return result;
  };
  return { ...rig, client: rig.forwarder, outcome };
}

function callerRig(forward, act) {
  const rig = setup(forward);
  rig.acts['*'] = act;
  return rig;
}

describe.each([...KINDS.map((kind) => [...kind, callerRig]), ['a Forwarder', KINDS[0][1], forwarderRig]])(
  'settings of %s',
  (kind, run, rigOf) => {
    async function ended(inherited, options, act) {
      const rig = rigOf(inherited, act);
      const end = await rig.outcome(run(rig.client, options));
      expect([rig.clock.pending, rig.transport.open]).toEqual([0, []]);
      return { end, at: rig.clock.now(), sent: rig.transport.sent };
    }

    test.each([
      ['a body that stalls', {}, { timeout: 200 }, headOnly],
      ['a stall, long before totalTimeout', {}, { timeout: 200, totalTimeout: 9000 }, headOnly],
      ['a slow body', {}, { totalTimeout: 200 }, trickle(15)],
      ['a slow body, by an inherited totalTimeout', { totalTimeout: 200 }, {}, trickle(15)],
      ['a late head, by totalTimeout', {}, { totalTimeout: 200 }, hang],
    ])('%s is ended in time', async (_what, inherited, options, act) => {
      const { end, at } = await ended(inherited, options, act);
      expect(end).toMatchObject({ code: 'deadline', mayHaveRun: true });
      expect(Math.floor(at / 10) * 10).toBe(200);
    });

    test('a body that keeps coming may take longer than timeout', async () => {
      const { end } = await ended({}, { timeout: 200, totalTimeout: 2000 }, trickle(15));
      expect(end.body).toHaveLength(15);
    });

    test.each(['attemptTimeout', 'totalTimeout'])('%s: false switches it off', async (name) => {
      for (const inherited of [100, false]) {
        const { end } = await ended({ [name]: inherited }, { [name]: false }, after(500, ok));
        expect(end.status).toBe(200);
      }
    });

    test.each([
      [{}, {}, 1],
      [{}, { idempotent: true }, 2],
      [{ idempotent: true }, {}, 2],
      [{ idempotent: true }, { idempotent: false }, 1],
    ])('under %j, a POST with %j that is reset is sent %i times', async (inherited, options, times) => {
      const { end, sent } = await ended(inherited, { method: 'POST', ...options }, inTurn(fault('reset'), ok));
      expect([sent.length, end.status]).toEqual([times, times === 1 ? 502 : 200]);
    });

    test('one item stands for a list, and retry is merged field by field', async () => {
      const retry = { schedule: 10, onStatus: 503 };
      expect((await ended({}, { retry }, inTurn(answer(503), ok))).end.status).toBe(200);
      // On a Forwarder, a call's own schedule sets its number of retries too.
      const { sent } = await ended({ retry: { maxRetries: 0 } }, { retry }, fault('reset'));
      expect(sent).toHaveLength(kind === 'a Forwarder' ? 2 : 1);
    });
  },
);

describe.each(KINDS)('%s', (_, run) => {
  test('interceptors change the request, the first outermost, and run once around its retries', async () => {
    const rig = callerRig({}, inTurn(fault('reset'), ok));
    const log = [];
    const named = (name) => async (request, next) => {
      log.push(`${name} ${request.method} ${request.key}`);
      const result = await next({
        ...request,
        path: request.path + name,
        headers: { ...request.headers, [name]: '1' },
      });
      log.push(`${name} ${(result.reply ?? result).status}`);
      return result;
    };
    await rig.outcome(run(rig.client, { interceptors: [named('a'), named('b')] }));
    expect(log).toEqual(['a GET k', 'b GET k', 'b 200', 'a 200']);
    expect(rig.transport.sent.map(({ attempt }) => attempt.request.target)).toEqual(['/ab', '/ab']);
    expect([sentField(rig, 'a'), sentField(rig, 'b')]).toEqual([['1'], ['1']]);
  });

  test('an interceptor may answer by itself, and one that is no function is named', async () => {
    const rig = callerRig({}, ok);
    const cached = { status: 299, reply: { status: 299 } };
    expect((await run(rig.client, { interceptors: [async () => cached] })).status).toBe(299);
    await expect(run(rig.client, { interceptors: () => {} })).rejects.toThrow('interceptors must be a list');
    expect(rig.transport.sent).toEqual([]);
  });

  test.each([
    ['the head', hang],
    ['the body', trickle(15)],
  ])("it takes its parent's id, and waits for %s no longer than its parent", async (_what, act) => {
    const rig = callerRig({}, act);
    const parent = served({ 'x-ringhop-timeout': '300', 'x-request-id': 'id-1' });
    const error = await rig.outcome(run(rig.client, { parent, headers: { 'X-Ringhop-Epoch': '7' } }));
    expect([error.code, Math.floor(rig.clock.now() / 10) * 10]).toEqual(['deadline', 300]);
    expect([sentField(rig, 'x-request-id'), sentField(rig, 'x-ringhop-epoch')]).toEqual([['id-1'], []]);
    expect(rig.transport.sent[0].attempt.request.timeout).toBe(300);

    const late = await rig.outcome(run(rig.client, { parent: { raw: parent } }));
    expect(late).toMatchObject({ code: 'deadline', mayHaveRun: false });
    expect([rig.transport.sent.length, rig.clock.pending, parent.socket.listenerCount('close')]).toEqual([1, 0, 0]);
  });

  test.each([
    ['totalTimeout', () => ({ totalTimeout: 300 })],
    ["its parent's time", () => ({ parent: served({ 'x-ringhop-timeout': '300' }) })],
  ])('an interceptor that waits, and sends again, does not add to %s', async (_what, limit) => {
    const rig = callerRig({}, hang);
    const persistent = async (request, next) => {
      await new Promise((resolve) => rig.clock.after(100, resolve));
      return next(request).catch(() => next(request));
    };
    const error = await rig.outcome(run(rig.client, { ...limit(), interceptors: [persistent] }));
    expect([error.code, Math.floor(rig.clock.now() / 10) * 10, rig.transport.sent.length]).toEqual([
      'deadline',
      300,
      1,
    ]);
  });

  test.each(['res', 'stream'])("a parent's time no longer applies once its %s has sent the head", async (name) => {
    const rig = callerRig({}, after(500, ok));
    const response = Object.assign(new EventEmitter(), { destroyed: false, headersSent: true });
    const parent = { ...served({ 'x-ringhop-timeout': '300' }), [name]: response, raw: Buffer.from('its body') };
    expect((await rig.outcome(run(rig.client, { parent }))).status).toBe(200);
  });

  test("it ends when its parent's caller leaves", async () => {
    const rig = callerRig({}, hang);
    const parent = served({});
    const calls = Array.from({ length: 12 }, () => run(rig.client, { parent }).catch((error) => error));
    await turn();
    expect(parent.socket.listenerCount('close')).toBe(1);
    Object.assign(parent.socket, { destroyed: true }).emit('close');
    for (const error of await Promise.all(calls)) expect(error).toMatchObject({ code: 'cancelled', mayHaveRun: true });
    await expect(run(rig.client, { parent })).rejects.toMatchObject({ code: 'cancelled', mayHaveRun: false });
    expect([rig.transport.open, rig.clock.pending]).toEqual([[], 0]);
    await expect(run(rig.client, { parent: 'id-1' })).rejects.toThrow('parent must be the request');
  });
});

test.each(KINDS.filter(([kind]) => kind !== 'replicate'))(
  '%s hedges a POST only if it is idempotent',
  async (_, run) => {
    for (const idempotent of [false, true]) {
      const rig = setup({ hedge: 50 }).script(after(500, ok), ok);
      const { member } = await rig.outcome(run(rig.client, { method: 'POST', idempotent }));
      expect(member.name).toBe(rig.order[idempotent ? 1 : 0]);
    }
  },
);

test("totalTimeout also ends the wait for a scatter's function", async () => {
  const { client, outcome } = setup();
  const { failures } = await outcome(client.scatter(['k'], () => new Promise(() => {}), { totalTimeout: 200 }));
  expect(failures.get('k')).toMatchObject({ code: 'deadline', mayHaveRun: false });
});

test('an interceptor that throws after a part was sent owns up to it', async () => {
  const { client } = setup();
  const interceptors = [(request, next) => next(request).then(() => Promise.reject(new Error('no')))];
  const { failures } = await client.scatter(['k'], () => ({}), { interceptors });
  expect(failures.get('k')).toMatchObject({ code: 'invalid_reply', mayHaveRun: true });
});

test("a reply's body has not stalled while the request's is still being sent", async () => {
  const { forwarder, clock, transport } = setupForwarder({ '*': headOnly });
  const body = new PassThrough();
  const reply = forwarder.forward('k', { body, timeout: 200 });
  const { attempt } = transport.sent[0];
  attempt.request.body.stream().resume();
  for (let i = 0; i < 5; i++) {
    body.write('x');
    await clock.advanceAsync(150);
  }
  attempt.onEnd([]);
  expect((await reply).status).toBe(200);
});
