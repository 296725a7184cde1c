// The answers that a real API server gives only now and then, from a server that gives them on demand.
import { expect, onTestFinished, test } from 'vitest';
import { systemClock } from '../../src/common/clock.ts';
import { KubernetesClient } from '../../src/kubernetes/client.ts';
import { ListWatcher } from '../../src/kubernetes/list-watcher.ts';
import { PODS } from '../../src/kubernetes/resources.ts';
import { startService, until } from '../support/nodes.ts';

const pod = (name, resourceVersion = '1') => ({ metadata: { name, resourceVersion } });
const line = (type, object) => `${JSON.stringify({ type, object })}\n`;
const list = (resourceVersion, names, next) => (response) =>
  response.end(
    JSON.stringify({ metadata: { resourceVersion, continue: next }, items: names.map((name) => pod(name)) }),
  );
const refusal = (code, message) => (response) => response.writeHead(code).end(JSON.stringify({ code, message }));
const stayOpen = (response) => response.flushHeaders();

/** Each request gets the next answer, and the last one is given again and again. */
async function watching(answers, { maxItems = 10, clock = systemClock } = {}) {
  const seen = { asked: [], lists: [], problems: [], fatals: [] };
  const address = await startService((request, response) => {
    const query = new URL(request.url, 'http://api').searchParams;
    seen.asked.push(
      query.has('watch') ? `watch ${query.get('resourceVersion')}` : `list ${query.get('continue') ?? ''}`.trim(),
    );
    (answers.length > 1 ? answers.shift() : answers[0])(response);
  });
  const credentials = {
    description: 'the test',
    server: new URL(`http://${address}`),
    namespace: 'n',
    token: () => 't',
    tls: () => ({}),
  };
  const client = new KubernetesClient(credentials, undefined, 20_000);
  const closing = new AbortController();
  onTestFinished(() => {
    closing.abort();
    return client.close();
  });
  const watcher = new ListWatcher({
    ...{ client, clock, maxItems, signal: closing.signal, resource: PODS, selector: {} },
    read: ({ metadata }) => metadata.name,
    onChange: () => seen.lists.push([...watcher.items.keys()].join()),
    onProblem: () => seen.problems.push(watcher.problem),
    onFatal: (error) => seen.fatals.push(error.message),
  });
  await watcher.start();
  return seen;
}

test('reads a list in pages, and begins again if its pages expire', async () => {
  const seen = await watching([
    list('5', ['x'], 'p2'),
    refusal(410, 'too old'),
    list('7', ['a'], 'p2'),
    list('7', ['b']),
    stayOpen,
  ]);
  expect(seen.asked).toEqual(['list', 'list p2', 'list', 'list p2', 'watch 7']);
  expect(seen).toMatchObject({ lists: ['a,b'], problems: [] });
});

test('goes on from the last event or bookmark when a watch ends, and lists again when it is told 410', async () => {
  const added = line('ADDED', pod('b', '6'));
  const seen = await watching([
    list('5', ['a']),
    (response) => response.write(added.slice(0, 9), () => response.end(added.slice(9))),
    (response) => response.end(line('BOOKMARK', { metadata: { resourceVersion: '9' } })),
    (response) => response.end(),
    (response) => response.end(line('ERROR', { code: 410, message: 'too old' })),
    list('20', ['b', 'c']),
    stayOpen,
  ]);
  await until(() => expect(seen.lists).toEqual(['a', 'a,b', 'b,c']));
  expect(seen.asked).toEqual(['list', 'watch 5', 'watch 6', 'watch 9', 'watch 9', 'list', 'watch 20']);
  expect(seen.problems).toEqual([]);
});

test.each([
  ['a page that is not JSON', (response) => response.end('<html>'), /answered with something that is not JSON/],
  ['JSON that is no list', (response) => response.end('{}'), /is not a list of pods/],
  [
    'too many requests',
    refusal(429, 'slow\ndown'),
    /answered 429 to a list of pods in the namespace "n": "slow\\ndown"/,
  ],
  ['too many objects', list('6', ['a', 'b', 'c']), /there are over 2 pods/],
  ['a Role that was taken away', refusal(403, 'User "u" cannot list resource "pods"'), /"u" may not list pods/],
])('keeps the last list through %s', async (_, answer, message) => {
  const cut = (response) => response.write('{"type":', () => response.destroy());
  const seen = await watching([list('5', ['a']), cut, answer, list('8', ['b']), stayOpen], { maxItems: 2 });
  await until(() => expect(seen.problems.at(-1)).toBeNull());
  expect(seen.problems[1]).toMatch(message);
  expect(seen).toMatchObject({ lists: ['a', 'b'], fatals: [] });
});

test('a server that was down at the start may refuse for a moment, and is given up on only if it goes on', async () => {
  const [down, refused] = [refusal(503, 'starting'), refusal(401, 'Unauthorized')];
  const passing = await watching([down, refused, refused, list('5', ['a']), stayOpen]);
  await until(() => expect(passing.lists).toEqual(['a']));
  expect(passing.fatals).toEqual([]);
  const clock = { ...systemClock, now: () => systemClock.now() * 1000 };
  const lasting = await watching([down, refused], { clock });
  await until(() =>
    expect(lasting.fatals[0]).toMatch('the API server does not accept the credentials of the test (401)'),
  );
});
