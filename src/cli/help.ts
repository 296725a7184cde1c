import { COMMANDS, type CommandName } from './commands.ts';
import { columns } from './output.ts';

const indented = (rows: readonly (readonly string[])[]) => columns(rows.map((row) => ['', ...row]));

/** The text of `ringhop --help`. */
export function overview(): string {
  return [
    'ringhop sends each request to the one member that owns its key.\n',
    'Usage: ringhop COMMAND [flags]\n',
    `Commands:\n${indented(Object.entries(COMMANDS).map(([name, { summary }]) => [name, summary]))}`,
    `Flags:\n${indented([
      ['-h, --help', "Shows this, or after a command that command's flags and examples"],
      ['-v, --version', 'Shows the version'],
    ])}`,
    'Example:\n  ringhop demo\n',
  ].join('\n');
}

/** The text of `ringhop COMMAND --help`. */
export function helpFor(name: CommandName): string {
  const { summary, operands, details, flags, examples } = COMMANDS[name];
  const rows = Object.entries(flags).map(([flag, { short, value, doc }]) => [
    `${short ? `-${short}, ` : '    '}--${flag}${value ? ` ${value}` : ''}`,
    doc,
  ]);
  return [
    `Usage: ringhop ${name} [flags]${operands ? ` ${operands.usage}` : ''}\n`,
    `${summary}.\n${details ? `${details}\n` : ''}`,
    `Flags:\n${indented([...rows, ['-h, --help', 'Shows this']])}`,
    `Examples:\n${indented(examples.map((example) => [example]))}`,
  ].join('\n');
}
