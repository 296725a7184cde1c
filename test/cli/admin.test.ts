import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { coordinated, troubled } from '../admin/fake-node.ts';
import { over } from '../config/files.ts';
import { scratchFolder } from '../support/programs.ts';
import { adminServer, alive, command, program } from './ringhop.ts';

const withAdmin = (line, admin) => command(`${line} -c proxy.yaml`, { 'proxy.yaml': over({ admin }) });

describe('members', () => {
  const report = {
    members: [
      alive('a', { labels: { role: 'x\n\x1b[2J', zone: '1' } }),
      alive('long', { status: 'suspect', weight: 2 }),
    ],
    problem: 'DNS is down',
  };

  test("prints a table, with the config's token, and a wildcard address as loopback", async () => {
    const { address, seen } = await adminServer(() => [200, report]);
    expect(await withAdmin('members', { listen: address.replace('127.0.0.1', '0.0.0.0'), token: 't' })).toEqual({
      out: `NAME  ADDRESS  STATUS   WEIGHT  LABELS
a     a:80     alive    1       role=x\\x0a\\x1b[2J,zone=1
long  long:80  suspect  2
`,
      err: 'warning: this is the last good list: DNS is down\n',
    });
    expect(seen).toEqual([{ line: 'GET /v1/members', authorization: 'Bearer t' }]);
  });

  /** Runs the command against a node with one member, whose answer also has `more`. */
  async function membersWith(more, flags = '') {
    const { address } = await adminServer(() => [200, { members: [alive('a')], ...more }]);
    return withAdmin(`members${flags}`, { listen: address });
  }
  const TABLE = 'NAME  ADDRESS  STATUS  WEIGHT  LABELS\na     a:80     alive   1\n';

  test('prints the gateways below the members', async () => {
    expect(await membersWith({ coordination: coordinated() })).toEqual({
      out: `${TABLE}
store:        etcd
leader:       g1
version:      7
move:         none
outage mode:  off

GATEWAY  ADDRESS  ROLE      LEASE  VERSION  REACHABLE  DIFFERS
g1       g1:80    leader    held   7        self       -
g2       g2:80    follower  held   7        yes        -
`,
      err: '',
    });
  });

  test("says what a move waits for, and warns of a gateway's troubles", async () => {
    const coordination = troubled('g\n');
    coordination.waitingFor.push({ name: 'b', reason: 'a later one' });
    const more = { coordination, outage: coordination.outage };
    const { out, err } = await membersWith(more);
    expect(out).toContain(`leader:       none
version:      7
move:         waiting for gateway g\\x0a, which has lost its lease, to be fenced
              waiting for the release hook of member a
              waiting for b (a later one)
outage mode:  serving, 4 min 12 s left, no promise from g\\x0a
`);
    expect(out).toMatch(/^g\\x0a +g\\x0a:80 +follower +lapsed +6 +no +routes,rings$/m);
    expect(out).toMatch(/^g1 +g1:80 +follower +unknown /m);
    const titles = err
      .trimEnd()
      .split('\n')
      .map((line) => line.split(': ')[1]);
    expect(titles).toEqual(['outage mode', 'gateways differ', 'store problem', 'gateway unreachable']);
    expect(JSON.parse((await membersWith(more, ' --json')).out)).toEqual({ members: [alive('a')], ...more });
  });

  test("does not call the leader's list old when a follower's own source fails", async () => {
    const { err } = await membersWith({ coordination: troubled(), problem: 'DNS is down' });
    expect(err).toMatch(/^warning: this gateway's own list, .*: DNS is down$/m);
  });

  test("keeps a member's outage mode out of its table", async () => {
    expect(await membersWith({ outage: coordinated().outage })).toEqual({ out: TABLE, err: '' });
    expect(await membersWith({ outage: troubled().outage })).toEqual({
      out: TABLE,
      err: expect.stringContaining('warning: outage mode: serving, 4 min 12 s left, no promise from g2\n'),
    });
  });

  test('--json, over a Unix socket', async () => {
    const { address } = await adminServer(() => [200, report], `unix:${join(scratchFolder(), 's')}`);
    expect(JSON.parse((await withAdmin('members --json', { listen: address })).out)).toEqual(report);
  });

  test.each([
    [[401], 'needs a token'],
    [[503, { detail: 'not yet' }], 'answered 503: not yet'],
    [[200, '<html>'], "not that of ringhop's admin API"],
    [[200, { members: [{}] }], "not that of ringhop's admin API"],
    [[200, { members: [], coordination: coordinated({ gateways: [{}] }) }], "not that of ringhop's admin API"],
    [[200, { members: [], outage: {} }], "not that of ringhop's admin API"],
    [[400, { code: 'missing_key', detail: 'no key' }], "is it the node's admin.listen?"],
  ])('the answer %j', async (answer, message) => {
    const { address } = await adminServer(() => answer);
    expect((await withAdmin('members', { listen: address })).failure).toContain(message);
  });

  test('without a config, --admin is suggested', async () => {
    expect(await program(['members'])).toMatchObject({ status: 1, err: expect.stringContaining('--admin') });
  });

  test('a node that cannot be asked', async () => {
    const nobody = `unix:${join(scratchFolder(), 's')}`;
    expect((await withAdmin('members', { listen: nobody })).failure).toContain(`no node is listening at ${nobody}`);
    expect((await withAdmin('members', false)).failure).toContain('admin: is off');
    expect((await withAdmin('members', { listen: '127.0.0.1:0' })).failure).toContain('has port 0');
  });
});

describe('drain', () => {
  /** Drains a node that answers its `n`th poll with `poll(n, close)`. */
  async function drain(flags, poll) {
    const { address, seen, close } = await adminServer((_, { method }) => [
      method === 'POST' ? 202 : poll(seen.length - 1, close),
    ]);
    return { ...(await withAdmin(`drain${flags}`, { listen: address })), asked: seen.map(({ line }) => line) };
  }

  test('waits until the port closes', async () => {
    const { out, asked } = await drain('', (n, close) => {
      if (n === 3) close();
      return 503;
    });
    expect(out).toContain('has stopped');
    expect(asked).toEqual(['POST /v1/drain', ...Array(3).fill('GET /readyz')]);
  });

  test('does not wait on for a successor that took the port', async () => {
    const { out, asked } = await drain('', (n) => (n === 2 ? 503 : 200));
    expect([out, asked.length]).toEqual([expect.stringContaining('has stopped'), 4]);
  });

  test('--timeout', async () => {
    expect((await drain(' --timeout 50ms', () => 503)).failure).toContain('has not stopped after 50ms');
    expect(await drain(' --timeout 0', () => 503)).toMatchObject({ failure: undefined, asked: ['POST /v1/drain'] });
    expect(await drain(' --timeout 5', () => 503)).toMatchObject({ failure: expect.stringContaining('5s'), asked: [] });
  });
});
