import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import {
  chmodSync,
  existsSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { createInterface } from 'node:readline';
import { describe, expect, onTestFinished, test } from 'vitest';
import { SetupError } from '../../../src/common/errors.ts';
import { FileStore } from '../../../src/coordination/stores/file-store.ts';
import { scratchFolder } from '../../support/programs.ts';
import { started, until } from './harness.ts';

const IN_USE = 'is in use by another ringhop process';
const DEEP = join('a'.repeat(100), 'b'.repeat(100));

const newPath = (...folders) => join(scratchFolder(), ...folders, 'state.json');
const open = (path) => started(new FileStore(path));
const read = (path) => readFileSync(path, 'utf8');
const beside = (path) => readdirSync(dirname(path)).sort();

/** Resolves once the process has said its first line. */
async function spawnWriter(path, task) {
  const program = join(import.meta.dirname, 'file-writer.mjs');
  const child = spawn(process.execPath, [program, path, task], { stdio: ['pipe', 'pipe', 'inherit'] });
  const exited = once(child, 'close');
  const kill = () => {
    child.kill('SIGKILL');
    return exited;
  };
  onTestFinished(kill);
  const lines = [];
  await once(
    createInterface({ input: child.stdout }).on('line', (line) => lines.push(line)),
    'line',
  );
  return { child, lines, exited, kill };
}

describe('the file', () => {
  test('is made with its folders by the first write, holds the text alone, and is all that is left', async () => {
    const path = newPath('not', 'there');
    const seen = await open(path);
    await seen.store.lease('a', 'record');
    expect([seen.store.description, existsSync(path)]).toEqual([`"${path}"`, false]);
    await seen.replace('text');
    await seen.store.close();
    expect([read(path), beside(path)]).toEqual(['text', ['state.json']]);
  });

  test('keeps its mode, and is replaced as a whole', async () => {
    const path = newPath();
    writeFileSync(path, 'old');
    chmodSync(path, 0o660);
    const { ino } = statSync(path);
    await (await open(path)).replace('new');
    expect(statSync(path).mode & 0o777).toBe(0o660);
    expect(statSync(path).ino).not.toBe(ino);
  });

  test('is written and locked through symbolic links, even before it exists', async () => {
    const folder = scratchFolder();
    symlinkSync('second', join(folder, 'first'));
    symlinkSync('real/state.json', join(folder, 'second'));
    await (await open(join(folder, 'first'))).replace('text');
    expect(lstatSync(join(folder, 'first')).isSymbolicLink()).toBe(true);
    expect(read(join(folder, 'real/state.json'))).toBe('text');
    await expect(open(join(folder, 'real/state.json'))).rejects.toThrow(IN_USE);
  });

  test.each([[''], ['{"cut'], [Buffer.from([0xff, 0])]])('is handed on unjudged: %j', async (content) => {
    const path = newPath();
    writeFileSync(path, content);
    const seen = await open(path);
    expect(seen.assignment().text).toBe(`${content}`);
    expect(await seen.store.write('new', undefined)).toBe(false);
    expect(readFileSync(path)).toEqual(Buffer.from(content));
  });

  test('is not written over a change by somebody else, which is shown instead', async () => {
    const path = newPath();
    const seen = await open(path);
    for (const text of ['made', 'changed', undefined]) {
      if (text === undefined) rmSync(path);
      else writeFileSync(path, text);
      expect(await seen.store.write('blind', seen.assignment()?.token)).toBe(false);
      expect(seen.assignment()?.text).toBe(text);
      await seen.replace('own');
    }
  });

  test('is left alone while it cannot be read, or for a text that could not be read back', async () => {
    const path = newPath();
    const seen = await open(path);
    await expect(seen.store.write('x'.repeat(2 ** 24 + 1), undefined)).rejects.toThrow('may hold 16 MiB');
    mkdirSync(path);
    await expect(seen.store.write('text', undefined)).rejects.toThrow(`cannot read "${path}": it is a folder`);
    rmSync(path, { recursive: true });
    await seen.replace('text');
  });

  test('is whole after kill -9 in the middle of a write', async () => {
    const path = newPath();
    for (let round = 0; round < 2; round++) {
      const { child, lines, kill } = await spawnWriter(path, 'write');
      await until(() => {
        child.kill('SIGSTOP');
        const writing = existsSync(`${path}.ringhop-tmp`);
        if (!writing) child.kill('SIGCONT');
        expect(writing).toBe(true);
      });
      await kill();
      const seen = await open(path);
      expect(JSON.parse(seen.assignment().text).count).toBeGreaterThanOrEqual(Number(lines.at(-1)));
      await seen.store.close();
      expect(beside(path)).toEqual(['state.json']);
    }
  });
});

describe('the start fails', () => {
  const makeHuge = (path) => {
    writeFileSync(path, '');
    truncateSync(path, 2 ** 24 + 1);
  };

  test.each([
    ['it is a folder', (path) => mkdirSync(path)],
    ['it is not a regular file', (path) => execFileSync('mkfifo', [path])],
    ['it is larger than 16 MiB', makeHuge],
    ['its symbolic links form a loop', (path) => symlinkSync(path, path)],
  ])('if %s', async (cause, make) => {
    const path = newPath();
    make(path);
    const error = await open(path).catch((error) => error);
    expect(error).toBeInstanceOf(SetupError);
    expect(error.message).toContain(`"${path}": ${cause}`);
    expect(beside(path)).toEqual(['state.json']);
  });

  test.each([
    ['read the file', 0o777, 0o000, /^SetupError: cannot read ".*": EACCES/],
    ['write to the folder', 0o555, 0o666, /^SetupError: cannot lock ".*": EACCES/],
  ])('without permission to %s', async (_, folderMode, fileMode, message) => {
    const path = newPath();
    writeFileSync(path, 'kept', { mode: fileMode });
    chmodSync(dirname(path), folderMode);
    const { lines } = await spawnWriter(path, 'unprivileged');
    chmodSync(dirname(path), 0o700);
    chmodSync(path, 0o600);
    expect([lines, read(path)]).toEqual([[expect.stringMatching(message)], 'kept']);
  });
});

describe('the lock', () => {
  test.each([
    ['short', '.'],
    ['long', DEEP],
  ])('on a %s path is held by a stopped process, and free once that is killed', async (_, folder) => {
    const path = newPath(folder);
    const { child, lines, kill } = await spawnWriter(path, 'stay');
    expect(lines).toEqual(['started']);
    child.kill('SIGSTOP');
    await expect(open(path)).rejects.toThrow(`"${path}" ${IN_USE}`);
    await kill();
    await (await open(path)).store.close();
    expect(beside(path)).toEqual([]);
  });

  test('never goes to two that start together', async () => {
    const race = async (path) => {
      const results = await Promise.allSettled([open(path), open(path), open(path)]);
      return results.map(({ reason }) => (reason?.message.includes(IN_USE) ? 'in use' : (reason ?? 'held'))).sort();
    };
    const races = await Promise.all([newPath(), newPath(), newPath(DEEP), newPath(DEEP)].map(race));
    expect(races).toEqual(Array(4).fill(['held', 'in use', 'in use']));
  });

  test('does not keep a process alive', async () => {
    const { lines, exited } = await spawnWriter(newPath(), 'end');
    expect([await exited, lines]).toEqual([[0, null], ['started']]);
  });

  test('is taken again before a write if its folder was deleted', async () => {
    const path = newPath('state');
    const first = await open(path);
    rmSync(dirname(path), { recursive: true });
    const second = await open(path);
    await expect(first.store.write('text', undefined)).rejects.toThrow(IN_USE);
    await second.store.close();
    rmSync(dirname(path), { recursive: true });
    await first.replace('text');
    expect(beside(path)).toEqual(['state.json', 'state.json.lock']);
  });
});
