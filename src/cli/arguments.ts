import { parseArgs } from 'node:util';
import { SetupError } from '../common/errors.ts';
import { closest, likelyFix } from '../settings/suggest.ts';
import { COMMANDS, type CommandName, type Flag, type Invocation } from './commands.ts';

/** A command line that cannot be understood. */
export class UsageError extends SetupError {
  constructor(command: CommandName | undefined, message: string) {
    const program = command === undefined ? 'ringhop' : `ringhop ${command}`;
    super(`${program}: ${message}\nSee ${program} --help`);
  }
}

type ParsedArguments =
  | { readonly kind: 'run'; readonly invocation: Invocation }
  | { readonly kind: 'help' | 'version'; readonly command?: CommandName | undefined };

type Tokens = ReturnType<typeof tokenize>;

const ALL_FLAGS: Record<string, Flag> = Object.assign({}, ...Object.values(COMMANDS).map(({ flags }) => flags));

/** Words that other tools have for the same thing. */
const SYNONYMS = new Map(
  Object.entries({ start: 'serve', run: 'serve', validate: 'check', test: 'check', stop: 'drain', status: 'members' }),
);

/** Flags may stand before or after the command. */
export function parseArguments(args: readonly string[]): ParsedArguments {
  const tokens = tokenize(args);
  const words = tokens.flatMap((token) => (token.kind === 'positional' ? [token.value] : []));
  const has = (name: string) => tokens.some((token) => token.kind === 'option' && token.name === name);
  const wantsHelp = has('help') || words[0] === 'help';
  const [word, ...operands] = words[0] === 'help' ? words.slice(1) : words;
  if (word === undefined ? has('version') : word === 'version') return { kind: 'version' };
  const command = word === undefined ? undefined : commandNamed(word);
  if (wantsHelp || args.length === 0) return { kind: 'help', command };
  if (command === undefined) {
    readFlags(undefined, { ...ALL_FLAGS, help: { doc: '' }, version: { doc: '' } }, tokens);
    throw new UsageError(undefined, `name a command: ${Object.keys(COMMANDS).join(', ')}`);
  }

  const values = readFlags(command, { ...COMMANDS[command].flags, help: { doc: '' } }, tokens);
  checkOperands(command, operands);
  const [file, admin, ring, keys, timeout] = ['config', 'admin', 'ring', 'keys', 'timeout'].map(
    (name) => values.get(name)?.[0],
  );
  const [sets, json] = [values.get('set') ?? [], values.has('json')];
  return { kind: 'run', invocation: { command, operands, file, sets, json, admin, ring, keys, timeout } };
}

function tokenize(args: readonly string[]) {
  const known = Object.entries(ALL_FLAGS).map(([name, { value, short }]) => [
    name,
    { type: value ? 'string' : 'boolean', ...(short && { short }) },
  ]);
  const options = {
    ...Object.fromEntries(known),
    help: { type: 'boolean', short: 'h' },
    version: { type: 'boolean', short: 'v' },
  };
  // `-config` is a slip for `--config`, not `-c onfig`; and `-c=FILE` means `-c FILE`.
  const end = args.includes('--') ? args.indexOf('--') : args.length;
  const correct = (arg: string) =>
    Object.hasOwn(options, /^-(\w{2,})(?:=|$)/.exec(arg)?.[1] ?? '') ? `-${arg}` : arg.replace(/^-c=/, '--config=');
  const corrected = [...args.slice(0, end).map(correct), ...args.slice(end)];
  return parseArgs({ args: corrected, options, strict: false, tokens: true }).tokens;
}

function commandNamed(word: string): CommandName {
  if (Object.hasOwn(COMMANDS, word)) return word as CommandName;
  const fix = /\.(?:ya?ml|json)$/.test(word)
    ? `did you mean ringhop serve -c ${word}?`
    : likelyFix(SYNONYMS.get(word) ?? word, Object.keys(COMMANDS));
  throw new UsageError(undefined, `there is no command ${JSON.stringify(word)}: ${fix}`);
}

function readFlags(command: CommandName | undefined, flags: Record<string, Flag>, tokens: Tokens) {
  const values = new Map<string, string[]>();
  for (const token of tokens) {
    if (token.kind !== 'option') continue;
    const { name, rawName, value, inlineValue } = token;
    const refuse = (message: string) => new UsageError(command, message);
    const flag = Object.hasOwn(flags, name) ? flags[name] : undefined;
    if (flag === undefined) throw refuse(`there is no flag ${rawName}: ${fixForFlag(command, name, flags)}`);
    if (flag.value === undefined && value !== undefined) throw refuse(`${rawName} takes no value`);
    if (flag.value !== undefined && (!value || (!inlineValue && /^-./.test(value)))) {
      throw refuse(`${rawName} needs a value: write ${rawName} ${flag.value}`);
    }
    if (flag.value !== undefined && name !== 'set' && values.has(name)) throw refuse(`${rawName} is given twice`);
    values.set(name, [...(values.get(name) ?? []), value ?? '']);
  }
  return values;
}

function fixForFlag(command: CommandName | undefined, name: string, flags: Record<string, Flag>): string {
  const guess = closest(/^f(?:ile)?$/.test(name) ? 'config' : name, Object.keys(flags));
  if (guess !== undefined) return `did you mean --${guess}?`;
  const choices = `use one of --${Object.keys(flags).join(', --')}`;
  return command === 'lookup' ? `${choices}, or put -- before a key that starts with -` : choices;
}

function checkOperands(command: CommandName, operands: readonly string[]): void {
  const { usage, least = 0, most = 0 } = COMMANDS[command].operands ?? {};
  if (operands.length >= least && operands.length <= most) return;
  if (usage !== undefined) throw new UsageError(command, `write ringhop ${command} ${usage}`);
  const [first = ''] = operands;
  // What follows = may be a secret.
  const assigned = /^([^=]+)=/.exec(first)?.[1];
  const isAddress = /:\d+$|^unix:/.test(first) && 'admin' in COMMANDS[command].flags;
  const meant = assigned ? `--set ${assigned}=…` : `${isAddress ? '--admin' : '-c'} ${first}`;
  throw new UsageError(command, `takes only flags: did you mean ${meant}?`);
}
