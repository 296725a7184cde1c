import { expect, test } from 'vitest';
import { z } from 'zod';
import { answer, fault, inTurn, turn } from '../../forward/rig.ts';
import { setup } from './setup.ts';

const json = (status, value, headers) => answer(status, JSON.stringify(value), headers);
const busy = json(409, { reason: 'busy' });
const schemas = {
  input: { amount: 5 },
  request: z.object({ amount: z.number(), currency: z.string().default('EUR') }),
  response: z.object({ balance: z.coerce.number() }).refine(async () => true),
  error: z.object({ reason: z.string() }),
};
const retryOn = ({ reason }) => reason === 'busy';

async function call(acts, options) {
  const rig = setup({ retry: { jitter: 0 } }, { ownership: 'exclusive' }).script(inTurn(...acts));
  const result = await rig.outcome(rig.client.call('k', { ...schemas, ...options }));
  return { result, sent: rig.transport.sent, times: rig.transport.times };
}

test('JSON goes in and out through the schemas', async () => {
  const { result, sent } = await call([json(200, { balance: '7' })], { headers: { Accept: 'x/y' } });
  expect(result).toMatchObject({ ok: true, value: { balance: 7 } });
  expect(sent[0].body).toBe('{"amount":5,"currency":"EUR"}');
  const headers = ['accept', 'x/y', 'content-type', 'application/json'];
  expect(sent[0].attempt.request).toMatchObject({ method: 'POST', headers });
});

test('without schemas or input it is a GET, and any body will do', async () => {
  const { client, transport } = setup().script(inTurn(answer(204, ''), answer(500, 'oops')));
  expect(await client.call('k')).toMatchObject({ ok: true, value: undefined });
  expect(await client.call('k')).toMatchObject({ ok: false, status: 500, error: 'oops' });
  expect(transport.sent[0].attempt.request.method).toBe('GET');
});

test("an application's error is a value", async () => {
  expect((await call([busy])).result).toMatchObject({ ok: false, status: 409, error: { reason: 'busy' } });
});

const sidecar = json(503, { code: 'unreachable', detail: 'no service' }, ['proxy-status', 'ringhop']);
test.each([
  ['bad input', busy, { input: { amount: '5' } }, 'bad_request', false, /amount/],
  ['input that is not JSON', busy, { input: 1n, request: undefined }, 'bad_request', false, /JSON/],
  ['a bad response', json(200, {}), {}, 'invalid_reply', true, /balance/],
  ['a response that is not JSON', answer(200, '<p>'), {}, 'invalid_reply', true, /not JSON/],
  ['an error of another shape', json(500, {}), {}, 'invalid_reply', true, /500 reply.*reason/],
  ['a transport error', fault('reset'), { retryOn }, 'failed_after_send', true, /was sent/],
  ["a sidecar's own error", sidecar, {}, 'unreachable', true, /no service/],
])('%s rejects', async (_what, act, options, code, mayHaveRun, message) => {
  expect((await call([act], options)).result).toMatchObject({
    code,
    mayHaveRun,
    message: expect.stringMatching(message),
  });
});

test.each([
  ['until one is not chosen', [busy, busy, json(409, { reason: 'closed' })], {}, [0, 0, 50], 'closed'],
  ['up to maxRetries', [busy], { retry: { maxRetries: 1 } }, [0, 0], 'busy'],
  ['within the timeout', [busy], { timeout: '1s' }, [0, 0, 50, 300], 'busy'],
  ['within the budget', [busy], { retryBudget: { ratio: 0, minPerSecond: 1 } }, [0, 0], 'busy'],
])('retryOn retries chosen errors %s', async (_what, acts, options, expected, reason) => {
  const { result, times } = await call(acts, { retryOn, ...options });
  expect([times, result.error]).toEqual([expected, { reason }]);
});

test('an abort ends the wait for a retry', async () => {
  const { client, clock } = setup({ retry: { schedule: '5s' } }).script(busy);
  const aborter = new AbortController();
  const result = client.call('k', { retryOn, signal: aborter.signal });
  await turn();
  aborter.abort();
  await expect(result).rejects.toMatchObject({ code: 'cancelled', mayHaveRun: true });
  expect(clock.pending).toBe(0);
});

test('interceptors run once around the whole call, the first outermost', async () => {
  const log = [];
  const named = (name) => async (request, next) => {
    log.push(`${name} in`);
    const result = await next({ ...request, path: `${request.path}${name}` });
    log.push(`${name} out ${result.ok}`);
    return result;
  };
  const { sent } = await call([busy, json(200, { balance: 1 })], { retryOn, interceptors: [named('a'), named('b')] });
  expect(log).toEqual(['a in', 'b in', 'b out true', 'a out true']);
  expect(sent.map(({ attempt }) => attempt.request.target)).toEqual(['/ab', '/ab']);
});
