import { appendFileSync, mkdirSync, renameSync, rmSync, symlinkSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { FileSource } from '../../src/membership/file-source.ts';
import { readMemberFile } from '../../src/membership/member-file.ts';
import { FakeClock } from '../support/fake-clock.ts';
import { scratchFolder } from '../support/programs.ts';
import { member, started, until } from './harness.ts';

function fileWith(content) {
  const path = join(scratchFolder(), 'members.yaml');
  writeFileSync(path, content);
  utimesSync(path, 1, 1);
  return path;
}

describe('readMemberFile', () => {
  const yaml = '- 127.0.0.1:1\n- name: 007\n  address: 127.0.0.1:2\n  weight: 1.5\n  labels: { v: 1.10, é: no }\n';
  const members = [member('127.0.0.1:1', 1), member('007', 2, { weight: 1.5, labels: { v: '1.10', é: 'no' } })];

  test.each(
    Object.entries({
      'a list': yaml,
      'a list under members': `version: 1\nmembers:\n${yaml}`,
      'JSON with tabs': JSON.stringify({ members }, null, '\t'),
      'JSON with nulls': JSON.stringify([
        { name: null, address: '127.0.0.1:1', weight: null, labels: null },
        members[1],
      ]),
      'a byte-order mark and CRLF': `\ufeff${yaml.replaceAll('\n', '\r\n')}`,
      'CR alone': yaml.replaceAll('\n', '\r'),
      'UTF-16': Buffer.from(`\ufeff${yaml}`, 'utf16le'),
    }),
  )('reads %s', (_, content) => {
    expect(readMemberFile(fileWith(content))).toEqual(members);
  });

  test('follows anchors and merge keys', () => {
    const path = fileWith('- &a { name: a, address: "h:1", labels: { x: y } }\n- { <<: *a, name: b, address: "h:2" }');
    expect(readMemberFile(path)[1]).toEqual({ name: 'b', address: 'h:2', weight: 1, labels: { x: 'y' } });
  });

  test.each([
    ['', ':1:1: the file lists no members'],
    ['members: []', ':1:10: the file lists no members'],
    ['h:1\nh:2\n', ':1:1: expected a list'],
    ['- h:1\n- h\n', ':2:3: "h" has no port'],
    ['- h:1\n- h:1\n', ':2:3: "h:1" is listed twice'],
    ['- h:1\n-\n', ':2:2: a member is an address'],
    ['- name: a\n', ':1:3: a member needs an address'],
    ['- address: h:1\n  weight: 1,5\n', ':2:11: the weight must be a number'],
    ['- address: h:1\n  wieght: 2\n', ':2:11: unknown key "wieght"'],
    ['version: 2\nmembers: [h:1]', ':1:10: this ringhop reads only version 1'],
    ['- [::1]:80\n', 'put quotes round an IPv6 address'],
    ['- h:1\n---\n- h:2\n', ':3:1: a second YAML document starts here'],
    [Buffer.from('- { name: é, address: "h:1" }', 'latin1'), 'line 1 is not UTF-8'],
  ])('points at the mistake in %j', (content, message) => {
    expect(() => readMemberFile(fileWith(content))).toThrow(message);
  });

  test('refuses a folder and a missing file', () => {
    expect(() => readMemberFile(scratchFolder())).toThrow('it is not a file');
    expect(() => readMemberFile(join(scratchFolder(), 'none'))).toThrow('it does not exist');
  });
});

describe('FileSource', () => {
  async function watch(path) {
    const clock = new FakeClock();
    const seen = await started(new FileSource({ path, interval: 1000, clock }));
    seen.poll = async (times) => {
      for (let n = 0; n < times; n++) {
        clock.advance(1000);
        await until(() => expect(clock.pending).toBe(1));
      }
    };
    return seen;
  }

  test('never takes a cut-off list from a writer that stalls', async () => {
    const path = fileWith('- h:1\n- h:2\n- h:30\n');
    const seen = await watch(path);
    writeFileSync(path, '');
    for (const part of ['- h:1\n', '- h:2\n- h:3']) {
      appendFileSync(path, part);
      await seen.poll(3);
    }
    appendFileSync(path, '0\n- h:4\n');
    await seen.poll(2);
    expect(seen.changes.map(({ members }) => members.length)).toEqual([3, 4]);
  });

  test('takes a shorter list written in place once it has stayed', async () => {
    const path = fileWith('- h:1\n- h:2\n');
    const seen = await watch(path);
    writeFileSync(path, '- h:1\n');
    await seen.poll(4);
    expect(seen.names()).toEqual(['h:1']);
  });

  test('follows the symlink swap of a Kubernetes ConfigMap', async () => {
    const folder = scratchFolder();
    const publish = (version, text) => {
      mkdirSync(join(folder, version));
      writeFileSync(join(folder, version, 'members.yaml'), text);
      utimesSync(join(folder, version, 'members.yaml'), 1, 1);
      symlinkSync(version, join(folder, '..data_tmp'));
      renameSync(join(folder, '..data_tmp'), join(folder, '..data'));
    };
    publish('..1', '- h:1\n');
    symlinkSync('..data/members.yaml', join(folder, 'members.yaml'));
    const seen = await watch(join(folder, 'members.yaml'));
    publish('..2', '- h:2\n');
    rmSync(join(folder, '..1'), { recursive: true });
    await seen.poll(2);
    expect(seen.names()).toEqual(['h:2']);
  });

  test('waits for a missing file, and keeps the list when it is emptied or deleted', async () => {
    const path = join(scratchFolder(), 'members.yaml');
    const seen = await watch(path);
    for (const change of [() => writeFileSync(path, '- h:1'), () => writeFileSync(path, ''), () => rmSync(path)]) {
      change();
      await seen.poll(5);
    }
    const missing = `${path}: cannot read the member file: it does not exist`;
    expect(seen.problems).toEqual([missing, null, `${path}:1:1: the file lists no members`, missing]);
    expect(seen.changes).toMatchObject([{ members: [{ name: 'h:1' }] }]);
  });

  test('does not start on a file that is finished and wrong', async () => {
    await expect(watch(fileWith('- h\n'))).rejects.toThrow('members.yaml:1:3: "h" has no port');
  });
});
