import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { SetupError } from '../../src/common/errors.ts';
import { loadConfig } from '../../src/config/load.ts';
import { parseMemberFile } from '../../src/membership/member-file.ts';
import { folderWith, LEAST, load, MEMBERS, mistakes, ROUTES } from './files.ts';

describe('files as people save them', () => {
  const text = `# Ours\nmembership:\n  static:\n    - name: José\n      address: 127.0.0.1:3000\n${ROUTES}`;
  const utf16 = (content) => Buffer.from(content, 'utf16le');

  test.each([
    ['a byte-order mark', `\ufeff${text}`],
    ['CRLF', text.replaceAll('\n', '\r\n')],
    ['CR', text.replaceAll('\n', '\r')],
    ['UTF-16 LE', utf16(`\ufeff${text}`)],
    ['UTF-16 BE', utf16(`\ufeff${text}`).swap16()],
    ['UTF-16 without a mark', utf16(text)],
    ['document markers', `---\n${text}---\n`],
  ])('%s', (_, content) => {
    expect(load(content).membership.static).toEqual([
      { name: 'José', address: '127.0.0.1:3000', weight: 1, labels: {} },
    ]);
  });

  test.each([
    [Buffer.from(text, 'latin1'), 'line 4 is not UTF-8'],
    [utf16(`\ufeff${text}`).subarray(0, -1), 'cut short'],
    [Buffer.from([0xff, 0xfe, 0, 0, 65, 0, 0, 0]), 'UTF-32'],
  ])('an encoding that cannot be read is named: %#', (content, cause) => expect(mistakes(content)).toContain(cause));

  test.each(['007', '1.10', 'no', '1e3', '0x1F', '2024-01-02', '9007199254740993'])('the name %s is kept', (name) => {
    const [member] = load(
      `membership: { static: [{ name: ${name}, address: "h:1", labels: { v: ${name} } }] }\n${ROUTES}`,
    ).membership.static;
    expect(member).toMatchObject({ name, labels: { v: name } });
  });

  test.each([
    ['http://app:3000/', 'app:3000'],
    ['http://app', 'app:80'],
    ['https://app', 'https://app:443'],
    ['http://[::1]:3000', '[::1]:3000'],
    ['unix:///run/app.sock', 'unix:/run/app.sock'],
  ])('the address %s', (written, address) => {
    expect(load(`membership: { static: "${written}" }\n${ROUTES}`).membership.static[0].address).toBe(address);
  });

  test("anchors and merge keys, where a block's own keys win", () => {
    const config = load(`x-big: &big { weight: 3, labels: { role: history } }
membership:
  static:
    - { <<: *big, address: "h:1" }
    - { weight: 2, <<: [*big, { name: b, labels: {} }], address: "h:2" }
${ROUTES}`);
    expect(config.membership.static).toEqual([
      { name: 'h:1', address: 'h:1', weight: 3, labels: { role: 'history' } },
      { name: 'b', address: 'h:2', weight: 2, labels: { role: 'history' } },
    ]);
  });

  test("a file's name starts from the config's folder, but in --set from the working folder", () => {
    const folder = folderWith({ 'proxy.yaml': `membership: { file: m.yaml }\n${ROUTES}` });
    const pathWith = (sets) => loadConfig(join(folder, 'proxy.yaml'), { sets }).membership.file.path;
    expect(pathWith([])).toBe(join(folder, 'm.yaml'));
    expect(pathWith(['membership.file=n.yaml'])).toBe(join(process.cwd(), 'n.yaml'));
  });

  test.each([
    ['```yaml\nmembers:\n  - h:1\n```\n', /1:1: this is a Markdown fence/],
    ['version:\u00a01\nmembers:\n  - h:1\n', /1:1: .*non-breaking/],
    ['members:\n  - name: “a”\n    address: h:1\n', /2:11: these are curly quotes/],
    ['members:\n  - name: a\u00a0\n    address: h:1\n', /2:11: .*non-breaking/],
    ['members: [h:1]\nweight:2\n', /2:1: .*a colon and a space/],
    ['members: [{ name: a{1} }]\n', /1:\d+: .*put a value with \{ in quotes/],
    ['members:\n\t- h:1\n', /2:1: .*replace the tab/],
    ['members:\n  - [::1]:80\n', /2:\d+: .*quotes round an IPv6 address/],
  ])('what is pasted from elsewhere is named, in a member file too: %j', (content, message) => {
    expect(mistakes(content)).toMatch(message);
    expect(() => parseMemberFile('members.yaml', Buffer.from(content))).toThrow(message);
  });
});

describe('mistakes', () => {
  test.each([
    [`${MEMBERS}rotues: []`, 'proxy.yaml:2:1: unknown key "rotues": did you mean "routes"?'],
    [`${LEAST}log:\n  levl: info`, 'proxy.yaml:4:3: log: unknown key "levl": did you mean "level"?'],
    [`${LEAST}log:\n  level: warning`, 'proxy.yaml:4:10: log.level: "warning" is not a choice'],
    [`${LEAST}forward: { timeout: 30 }`, 'proxy.yaml:3:21: forward.timeout: 30 has no unit: write 30s or 30ms'],
    [`${LEAST}listen: 8080`, 'proxy.yaml:3:9: listen: "8080" has no host: write 127.0.0.1:8080'],
    [
      `${MEMBERS}routes:\n  - key: heder:x`,
      'proxy.yaml:3:10: routes[0].key: "heder:x" is not a key source: did you mean "header:x"?',
    ],
    [`${LEAST}${ROUTES}`, 'proxy.yaml:3:1: routes: is already set on line 2: keep one'],
    [`${LEAST}---\nlog: {}`, 'proxy.yaml:4:1: a second YAML document'],
    [`${LEAST}log: *quiet`, 'proxy.yaml:3:6: no &anchor above has this name'],
    [`${LEAST}log: &a { level: *a }`, 'does an anchor refer to itself?'],
    [`${LEAST}secret: #abc`, 'proxy.yaml:3:1: secret: has no value'],
    [`${LEAST}__proto__: {}`, 'proxy.yaml:3:1: unknown key "__proto__"'],
    [ROUTES, 'proxy.yaml:1:1: membership: is missing'],
    ['- a', 'proxy.yaml:1:1: expected "key: value" lines'],
  ])('%j', (content, message) => {
    expect(mistakes(content).split('\n')).toEqual([expect.stringContaining(message)]);
  });

  test('all are shown at once, in the order of the file', () => {
    const lines = mistakes(`log: { level: x }\n${LEAST}${'\n'.repeat(6)}workers: 0\nlisten: x`).split('\n');
    expect(lines.map((line) => line.split(':')[1])).toEqual(['1', '10', '11']);
  });

  test('a missing file and a folder', () => {
    const folder = folderWith({});
    expect(() => loadConfig(join(folder, 'none.yaml'))).toThrow('none.yaml: there is no such file');
    expect(() => loadConfig(folder)).toThrow('this is a folder');
  });

  test.each([
    'secret: hunter2-hunter2\nlisten: hunter2-hunter2',
    'secret:hunter2-hunter2: x',
    'secret: "hunter2-hunter2',
    'secret: { hunter2-hunter2: x }',
    'admin: { token: "hunter2 hunter2" }',
    'listen: http://me:hunter2@h:1',
  ])('no secret is quoted: %j', (lines) => expect(mistakes(LEAST + lines)).not.toContain('hunter2'));

  test('a damaged file is accepted or refused, and never crashes the loader', () => {
    const whole = `x-a: &a { weight: 2 }\nnode: { <<: *a, service: "h:1" }\nrings:\n  r: { shards: 4 }\n${LEAST}`;
    const piece = fc.constantFrom(...'{}[]:,-&*!|>?#"\n\t ~', '${', '<<', '');
    const survives = (at, length, inserted) => {
      try {
        expect(load(whole.slice(0, at) + inserted + whole.slice(at + length)).version).toBe(1);
      } catch (error) {
        expect(error).toBeInstanceOf(SetupError);
        expect(error.message).toMatch(/proxy\.yaml:\d+:\d+: /);
      }
    };
    fc.assert(fc.property(fc.nat(whole.length), fc.nat(8), piece, survives), { seed: 1, numRuns: 100 });
  });
});

describe('variables', () => {
  const nameFrom = (written, env) => load(`${LEAST}node:\n  name: ${written}`, { env }).node.name;

  test.each([
    ['${A}-${B}', { A: 'x', B: '007' }, 'x-007'],
    ['${A:-a:b}', {}, 'a:b'],
    ['${A:-d}', { A: '' }, 'd'],
    ['${A:-d}', { A: 'x' }, 'x'],
    ['${A:-}', {}, '127.0.0.1:8080'],
    ['$${A} $A', {}, '${A} $A'],
    ...['[a, b]', '{ a: b } # c', '*a', 'null', '${B}', '$&'].map((A) => ['${A}', { A }, A]),
  ])('%s with %j', (written, env, name) => expect(nameFrom(written, env)).toBe(name));

  test('a value cannot add keys', () => {
    const secret = 'x\nworkers: 9';
    expect(load(`${LEAST}secret: \${S}`, { env: { S: secret } })).toMatchObject({ secret: [secret], workers: 1 });
  });

  test('a number and a boolean may come from one, and a comment needs none', () => {
    const config = load(`${LEAST}workers: \${N} # \${NO}\nlog:\n  access: \${B}`, { env: { N: '4', B: 'true' } });
    expect(config).toMatchObject({ workers: 4, log: { access: true } });
  });

  test.each([
    ['listen: ${PROT}', 'proxy.yaml:3:9: listen: the environment variable PROT is not set: did you mean PORT?'],
    ['listen: ${constructor}', 'constructor is not set'],
    ['listen: ${A:?x}', 'write a variable as ${NAME}'],
    ['log: { level: ${L} }', 'put a value with ${...} in quotes'],
  ])('%s', (line, message) => expect(mistakes(LEAST + line, { env: { PORT: '1' } })).toContain(message));
});

describe('--set', () => {
  test.each([
    [['log.level=debug', 'log.level=warn'], { log: { level: 'warn' } }],
    [['node.name=007'], { node: { name: '007' } }],
    [['secret=a=b: #c'], { secret: ['a=b: #c'] }],
    [['listen=[::1]:80'], { listen: '[::1]:80' }],
    [['trustedProxies=[10.0.0.0/8, 10.1.1.1]'], { trustedProxies: ['10.0.0.0/8', '10.1.1.1'] }],
    [['routes[0].timeout=5s', 'routes.1.key=path'], { routes: [{ forward: { timeout: 5000 } }, { key: ['path'] }] }],
    [['workers=3', 'workers='], { workers: 1 }],
    [['membership.static=', 'membership.dns=_a._tcp.b'], { membership: { dns: { type: 'SRV' } } }],
  ])('%j', (sets, expected) => expect(load(LEAST, { sets })).toMatchObject(expected));

  test.each([
    ['log.levl=debug', '--set log.levl: log: unknown key "levl": did you mean "level"?'],
    ['routes.5.key=path', '--set routes.5.key: routes is a list of 1'],
    ['workers', 'write path.to.key=value'],
    ['__proto__.polluted=1', 'unknown key "__proto__"'],
  ])('%s', (set, message) => expect(mistakes(LEAST, { sets: [set] })).toContain(message));

  test('what it replaces needs no variable', () => {
    expect(load(`${LEAST}listen: \${UNSET}`, { sets: ['listen=h:1'] }).listen).toBe('h:1');
  });
});
