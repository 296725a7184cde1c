import { join } from 'node:path';
import { afterAll, describe, expect, test } from 'vitest';
import { parse, stringify } from 'yaml';
import { openssl, selfSigned } from '../support/certificates.ts';
import { ringhop, Sandbox } from './processes.ts';
import { current, describeReleases } from './releases.ts';
import { sampleConfigs } from './sample-configs.ts';
import { keysOf } from './schema.ts';

// No config here is ever served: `check`, and `plan` with a list of its own, open no connection.
const MEMBERS = 'membership: { static: ["127.0.0.1:3001", "127.0.0.1:3002"] }\n';
const ROUTES = 'routes: [{ key: "header:x-key" }]\n';
const CHECK_EACH = join(import.meta.dirname, 'check-each.mjs');
const TIMEOUT = { timeout: 240_000 };

const sandbox = new Sandbox();
afterAll(() => sandbox.close());
const files = { 'members.yaml': '["127.0.0.1:3001"]', 'any.pem': openssl ? selfSigned('any') : '' };

async function expectValid(text, env) {
  const cwd = sandbox.folder({ ...files, 'proxy.yaml': text });
  const { status, stderr } = await ringhop(current, ['check'], { cwd, env });
  expect(status, `${stderr}\n${text}`).toBe(0);
}

/** In one process, which stops at the first that is refused. */
async function expectAllValid(texts) {
  const names = texts.map((_, index) => `${index}.yaml`);
  const cwd = sandbox.folder({ ...files, ...Object.fromEntries(names.map((name, index) => [name, texts[index]])) });
  const { status, stdout, stderr } = await ringhop({ cli: CHECK_EACH }, [current.cli, ...names], { cwd });
  const valid = stdout.match(/^\S+(?= is valid)/gm) ?? [];
  expect([status, valid], `${stderr}\n${texts[valid.length]}`).toEqual([0, names]);
}

/** Each member's share of each ring shows how names, addresses, weights, labels and ring settings were read. */
async function expectSameRings(release, folderFiles, env) {
  const cwd = sandbox.folder({
    ...files,
    ...folderFiles,
    keys: Array.from({ length: 2000 }, (_, key) => key).join('\n'),
  });
  const args = ['plan', 'proxy.yaml', 'proxy.yaml', '--keys', 'keys', '--json'];
  const [before, now] = await Promise.all([release, current].map((version) => ringhop(version, args, { cwd, env })));
  expect([before.status, now.status], before.stderr + now.stderr).toEqual([0, 0]);
  expect(JSON.parse(now.stdout)).toMatchObject(JSON.parse(before.stdout));
}

/** Each check is a process, so examples share a file where they have no top-level key in common. */
function combined(examples) {
  const groups = [];
  for (const { where, text } of examples) {
    const keys = Object.keys(parse(text));
    const group = groups.find((each) => !keys.some((key) => each.keys.includes(key)));
    if (group === undefined) groups.push({ where, text, keys });
    else
      Object.assign(group, {
        where: `${group.where} ${where}`,
        text: group.text + text,
        keys: [...group.keys, ...keys],
      });
  }
  return groups;
}

/** Completes a fragment, and gives it the variables and certificate files that it names. */
function completed(fragment) {
  const given = parse(fragment, { merge: true });
  const whole = `${fragment}\n${'membership' in given ? '' : MEMBERS}${'routes' in given ? '' : ROUTES}`;
  const standIn = (name) => (name.endsWith('_IP') ? '127.0.0.1' : 'a-value-of-ample-length');
  return {
    text: whole.replace(/[\w./-]+\.(?:pem|crt|key)\b/g, 'any.pem'),
    env: Object.fromEntries([...whole.matchAll(/\$\{(\w+)\}/g)].map(([, name]) => [name, standIn(name)])),
    describesRings: given.membership?.static?.some?.(({ weight }) => weight) ?? false,
  };
}

describeReleases((release) => {
  test('every key of its schema is there, with its default, and allows no less', () => {
    const [before, now] = [keysOf(release), keysOf(current)];
    expect([...before.keys()]).toContain('routes[].retry.schedule');
    const breaks = [...before].flatMap(([name, was]) => {
      const is = now.get(name);
      if (is === undefined) return `${name} is gone`;
      const lost = [...was.types, ...was.choices].filter((each) => ![...is.types, ...is.choices].includes(each));
      const [oldDefault, newDefault] = [was, is].map((key) => JSON.stringify(key.default));
      return [
        lost.length > 0 && `${name} no longer takes ${lost}`,
        (is.minimum > was.minimum || is.maximum < was.maximum) && `${name} has a narrower range`,
        was.default !== undefined &&
          newDefault !== oldDefault &&
          `${name} defaults to ${newDefault}, not ${oldDefault}`,
        is.required && !was.required && `${name} is now required`,
      ].filter(Boolean);
    });
    expect(breaks).toEqual([]);
  });

  test('configs that set every key of its schema pass check', { ...TIMEOUT, skip: !openssl }, async () => {
    const { configs, unset } = sampleConfigs(release, sandbox.folder(files));
    expect(unset).toEqual([]);
    await expectAllValid(configs.map((config) => stringify(config)));
  });

  describe.skipIf(!openssl)('the YAML of its manual is taken, and gives the same rings', () => {
    const examples = release.examples('yaml');
    const ofKind = (wanted) => examples.filter(({ kind }) => kind === wanted);

    test('is found', () => expect([ofKind(''), ofKind('members')]).not.toContainEqual([]));

    test.for([{ where: 'proxy.yaml', text: release.read('proxy.yaml') }, ...combined(ofKind(''))])(
      '$where',
      async (example) => {
        const { text, env, describesRings } = completed(example.text);
        if (describesRings) await expectSameRings(release, { 'proxy.yaml': text }, env);
        else await expectValid(text, env);
      },
    );

    test.for(ofKind('members'))('$where', ({ text }) =>
      expectSameRings(release, { 'proxy.yaml': `membership: { file: members.yaml }\n${ROUTES}`, 'members.yaml': text }),
    );
  });

  const members = [{ name: '007', address: '127.0.0.1:3001', weight: 2.5, labels: { on: 'no' } }, '[::1]:3002'];
  const rings = 'rings: { default: {}, some: { select: { on: no } } }\n';
  test.for([
    ['a JSON list', JSON.stringify(members)],
    ['UTF-16 with CRLF', Buffer.from(`\ufeff${stringify({ members }).replaceAll('\n', '\r\n')}`, 'utf16le')],
  ])('a member file gives the same rings as %s', ([, content]) =>
    expectSameRings(release, { 'proxy.yaml': `membership: { file: list }\n${rings}${ROUTES}`, list: content }),
  );
});
