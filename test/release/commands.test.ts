import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ringhop, sandboxOf } from './processes.ts';
import { current, describeReleases } from './releases.ts';

/** The manual has each command's help as the program prints it. */
function commandsOf(version) {
  return version.examples('text').flatMap(({ text }) => {
    const [, name, operands] = /^Usage: ringhop (\w+) \[flags\](.*)/.exec(text) ?? [];
    const flags = [...text.matchAll(/^ +(?:(-\w), )?(--[\w-]+)(?: ([A-Z=]+))? /gm)];
    if (name === undefined) return [];
    return {
      name,
      operands: operands.split(' ').filter(Boolean),
      flags: flags.map(([, short, long, value]) => ({ short, long, value })).filter(({ long }) => long !== '--help'),
    };
  });
}

describeReleases((release) => {
  const commands = commandsOf(release);

  test('its commands are found', async (context) => {
    const { stdout } = await ringhop(release, ['--help'], { cwd: sandboxOf(context).folder() });
    const listed = [.../^Commands:\n((?:.+\n)+)/m.exec(stdout)[1].matchAll(/^ +(\w+)/gm)].map(([, name]) => name);
    expect(commands.filter(({ flags }) => flags.length > 0).map(({ name }) => name)).toEqual(listed);
  });

  // Operands are member files, and all else is absent. So a line that is understood fails with 1, and any other with 2.
  test.for(commands)('$name takes its flags', async ({ name, operands, flags }, context) => {
    const cwd = sandboxOf(context).folder(Object.fromEntries(operands.map((file) => [file, ['127.0.0.1:3001']])));
    const values = { 'KEY=VALUE': 'log.level=warn', ADDRESS: `unix:${join(cwd, 'absent.sock')}`, DURATION: '1s' };
    for (const spelling of ['long', 'short']) {
      const given = flags.flatMap((flag) => [
        flag[spelling] ?? flag.long,
        flag.value && (values[flag.value] ?? 'absent'),
      ]);
      const { status, stderr } = await ringhop(current, [name, ...given.filter(Boolean), ...operands], { cwd });
      expect(status, stderr).toBe(1);
    }
  });

  test.for([
    ['--version', 0],
    ['-v', 0],
    ['--help', 0],
    ['check -h', 0],
    ['check --no-such-flag', 2],
  ])('ringhop %s exits with %i', async ([line, expected], context) => {
    const { status } = await ringhop(current, line.split(' '), { cwd: sandboxOf(context).folder() });
    expect(status).toBe(expected);
  });
});
