import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { describe, expect, it, onTestFinished } from 'vitest';
import { Emitter } from '../../src/common/emitter.ts';
import { logClusterEvents } from '../../src/telemetry/cluster-events.ts';
import { configureLog } from '../../src/telemetry/log.ts';
import { capturedLog } from './observed.ts';

describe('lines', () => {
  it('are for people on a terminal, where text cannot move the cursor or forge a line', () => {
    const { log, written } = capturedLog({}, [], true);
    log.warn({ key: 'a\x1b[2Jb', 'na\rme': '\x9b\u202e' }, 'one\nERROR two');
    const withoutColour = written[0].replaceAll('\x1b', '~').replace(/~\[\d+m/g, '');
    expect(withoutColour.slice(13)).toBe('WARN  one\\nERROR two key=a\\u001b[2Jb na\\u000dme=\\u009b\\u202e\n');
  });

  it.each(['json', 'pretty'])('in %s never hold a secret, however it is spelt', (format) => {
    const secret = 'sw"ord/fish\\é';
    const { log, written } = capturedLog({ format }, [secret]);
    log.child({ secret }).error({ err: new Error(JSON.stringify(secret)), url: encodeURIComponent(secret) }, secret);
    expect(written[0]).toContain('[secret]');
    expect(written[0]).not.toContain('fish');
  });

  it('stay JSON when a secret looks like their syntax', () => {
    const { log, lines } = capturedLog({}, ['":', 'info']);
    log.info('info');
    expect(lines()).toMatchObject([{ level: 'info', msg: '[secret]' }]);
  });

  it('follow a reload', () => {
    const { log, lines } = capturedLog({}, ['old-one']);
    log.debug('unheard');
    configureLog(log, { level: 'debug', format: 'json' }, ['new-one']);
    log.debug('old-one new-one');
    expect(lines()).toMatchObject([{ msg: '[secret] [secret]' }]);
  });
});

describe('standard output', () => {
  const LOG = new URL('../../dist/telemetry/log.js', import.meta.url).href;

  /** Once told to, writes that many lines of 1 KB, says so, and exits without waiting. */
  function writer(lines) {
    const program = `const log = (await import('${LOG}')).createLog({ level: 'info', format: 'auto' }, []);
      process.on('message', () => {
        for (let n = 0; n < ${lines}; n++) log.info({ n }, 'x'.repeat(1000));
        process.send('written', () => process.exit(0));
      });`;
    const child = spawn(process.execPath, ['--input-type=module', '-e', program], { stdio: [0, 'pipe', 2, 'ipc'] });
    onTestFinished(() => void child.kill());
    child.send('go');
    return { child, exited: once(child, 'exit') };
  }

  it('never waits for a slow reader, keeps what fits through the exit, and counts the rest', async () => {
    const { child } = writer(8000);
    await once(child, 'message');
    const text = Buffer.concat(await child.stdout.toArray()).toString();
    const lines = text
      .trimEnd()
      .split('\n')
      .map((line) => JSON.parse(line));
    const { lines: dropped } = lines.pop();
    expect(lines.length).toBeGreaterThan(3500);
    expect(dropped).toBeGreaterThan(2000);
    expect(lines.map(({ n }) => n)).toEqual(Array.from({ length: 8000 - dropped }, (_, n) => n));
  });

  it('may be closed', async () => {
    const { child, exited } = writer(100);
    child.stdout.destroy();
    expect(await exited).toEqual([0, null]);
  });
});

it('tells of the cluster in short lines, even at 1,000 members', () => {
  const { log, lines } = capturedLog();
  const events = new Emitter();
  logClusterEvents(log, events);
  const members = Array.from({ length: 1000 }, (_, i) => ({ name: `m${i}`, status: 'alive' }));
  events.emit('membersChanged', { members, added: members, updated: [], removed: [] });
  events.emit('membersChanged', {
    members,
    added: [],
    updated: [{ name: 'b', status: 'faulty' }],
    removed: [{ name: 'c' }],
  });
  events.emit('gained', { ring: 'r', reason: 'change', shards: [1] });
  events.emit('lost', { ring: 'r', reason: 'expired', ranges: [[0, 2 ** 30 - 1]] });
  events.emit('handoffTimeout', { ring: 'r', side: 'acquire', waitingFor: ['127.0.0.1:1'] });
  events.emit('hookFailed', { ring: 'r', hook: 'release', error: new Error('it answered 500'), final: true });
  events.emit('membershipProblem', { problem: 'no such file' });
  expect(lines().map(({ level, msg }) => `${level}: ${msg}`)).toEqual([
    'info: 1000 members; added m0, m1, m2, m3, m4 and 995 more',
    'warn: 1000 members; changed b (faulty); removed c',
    'warn: lost 25% of the keys on ring r (expired)',
    'warn: handoff on ring r timed out waiting for 127.0.0.1:1',
    'error: the release hook failed on ring r, and the move goes on without it: it answered 500',
    'warn: membership has a problem: no such file',
  ]);
});
