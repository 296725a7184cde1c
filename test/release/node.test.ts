import { afterAll, beforeAll, expect, test } from 'vitest';
import { Sandbox } from './processes.ts';
import { current, describeReleases } from './releases.ts';
import { takeTour } from './tour.ts';

describeReleases((release) => {
  const adminRoutes = [...release.read('docs/admin.md').matchAll(/^\| `([A-Z]+) (\/\S*)` \|/gm)].map(
    ([, method, path]) => ({ method, path }),
  );
  const sandbox = new Sandbox();
  const facts = {};
  beforeAll(async () => {
    // Both end before a failure is reported, so that neither starts a process after the sandbox has closed.
    const tours = [release, current].map((version) => takeTour(sandbox, version, adminRoutes));
    await Promise.allSettled(tours);
    [facts.before, facts.now] = await Promise.all(tours);
  }, 180_000);
  afterAll(() => sandbox.close());

  test.each([
    'answers as a gateway',
    'answers as a sidecar',
    'results of library calls',
    'hook calls',
    'admin routes',
    'events',
    'Prometheus metrics',
    'StatsD metrics',
    'access log',
    'command output',
  ])('nothing is lost or changed in its %s', (topic) => {
    const [before, now] = [facts.before[topic], facts.now[topic] ?? []];
    expect(before.length).toBeGreaterThan(0);
    const lost = before.filter((fact) => !now.includes(fact));
    const instead = now.filter((fact) => !before.includes(fact));
    expect(lost, `new:\n${instead.slice(0, 20).join('\n')}\n`).toEqual([]);
  });

  test('the tour reaches every admin route in its manual', () => {
    const isAnswered = ({ method, path }) =>
      facts.before['admin routes'].some((fact) => fact.startsWith(`${method} ${path}: response.status = 20`));
    expect(adminRoutes).not.toEqual([]);
    expect(adminRoutes.filter((route) => !isAnswered(route))).toEqual([]);
  });

  test('the tour sees a series of every metric in its manual', () => {
    const metrics = [...release.read('docs/observability.md').matchAll(/`(ringhop_\w+)`/g)].map(([, name]) => name);
    const series = facts.before['Prometheus metrics'].map((fact) => fact.replace(/(?:_bucket)?\{.*/, ''));
    expect(metrics).not.toEqual([]);
    expect(metrics.filter((name) => !series.includes(name))).toEqual([]);
  });
});
