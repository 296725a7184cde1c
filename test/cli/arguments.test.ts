import { expect, test } from 'vitest';
import { parseArguments } from '../../src/cli/arguments.ts';
import { COMMANDS } from '../../src/cli/commands.ts';
import { helpFor, overview } from '../../src/cli/help.ts';

const parse = (line) => parseArguments(line.split(' ').filter(Boolean));

test.each([
  ['serve -c a.yaml --set a=1 --set=b=2', { command: 'serve', file: 'a.yaml', sets: ['a=1', 'b=2'] }],
  ['-c=a.yaml check', { command: 'check', file: 'a.yaml' }],
  ['check -config a.yaml', { file: 'a.yaml' }],
  ['demo', { file: undefined, sets: [] }],
  ['lookup 007 --json help -- -5 --help -c=x', { operands: ['007', 'help', '-5', '--help', '-c=x'], json: true }],
  ['plan a b --keys -', { operands: ['a', 'b'], keys: '-' }],
])('%s', (line, invocation) => expect(parse(line)).toMatchObject({ kind: 'run', invocation }));

test.each([
  ['', { kind: 'help' }],
  ['plan -h', { kind: 'help', command: 'plan' }],
  ['help drain', { kind: 'help', command: 'drain' }],
  ['--version', { kind: 'version' }],
])('%j', (line, request) => expect(parse(line)).toEqual(request));

test.each([
  ['sevre', 'did you mean "serve"?'],
  ['validate', 'did you mean "check"?'],
  ['constructor', 'use one of serve, check'],
  ['proxy.yaml', 'did you mean ringhop serve -c proxy.yaml?'],
  ['-c a.yaml', 'name a command'],
  ['--verison', 'did you mean --version?'],
  ['serve --confg a.yaml', 'did you mean --config?'],
  ['serve -f a.yaml', 'did you mean --config?'],
  ['serve -v', 'there is no flag -v'],
  ['serve --json', 'use one of --config, --set, --help'],
  ['serve a.yaml', 'did you mean -c a.yaml?'],
  ['serve secret=hunter2', 'did you mean --set secret=…?'],
  ['drain 127.0.0.1:9191', 'did you mean --admin 127.0.0.1:9191?'],
  ['serve -c', '-c needs a value'],
  ['members --admin --json', '--admin needs a value'],
  ['members --json=no', '--json takes no value'],
  ['check -c a -c b', '-c is given twice'],
  ['lookup -5', 'put -- before a key'],
  ['plan a', 'write ringhop plan OLD NEW'],
])('%s is refused', (line, message) => expect(() => parse(line)).toThrow(message));

test.each(Object.entries(COMMANDS))('help for %s has examples that are valid', (name, { examples }) => {
  expect(overview()).toContain(`\n  ${name} `);
  expect(helpFor(name)).toContain(`Examples:\n  ringhop ${name}`);
  for (const example of examples) expect(parse(example.replace(/^ringhop| <.*/g, '')).invocation.command).toBe(name);
});
