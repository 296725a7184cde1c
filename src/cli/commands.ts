/** The config that is read without `-c`. */
export const DEFAULT_FILE = 'proxy.yaml';
/** The environment variable that overrides the config's `admin.token`. */
export const TOKEN_VARIABLE = 'RINGHOP_ADMIN_TOKEN';

/** A flag, for both the parser and the help. */
export interface Flag {
  readonly short?: string;
  /** What help calls its value. A switch has none. */
  readonly value?: string;
  readonly doc: string;
}

interface Command {
  readonly summary: string;
  readonly operands?: { readonly usage: string; readonly least: number; readonly most: number };
  readonly details?: string;
  readonly flags: Readonly<Record<string, Flag>>;
  readonly examples: readonly string[];
}

/** A command line, checked against its command. */
export interface Invocation {
  readonly command: CommandName;
  readonly operands: readonly string[];
  readonly file: string | undefined;
  readonly sets: string[];
  readonly json: boolean;
  readonly admin: string | undefined;
  readonly ring: string | undefined;
  readonly keys: string | undefined;
  readonly timeout: string | undefined;
}

const config = { short: 'c', value: 'FILE', doc: `The config. Default: ${DEFAULT_FILE}` };
const set = { value: 'KEY=VALUE', doc: 'Overrides one key of the config. May be repeated' };
const json = { doc: 'Prints JSON' };
const admin = { value: 'ADDRESS', doc: "Asks the node with this admin address. Default: the config's admin.listen" };
const TOKEN = `The token is ${TOKEN_VARIABLE} if that is set, else the config's admin.token.`;

const commands = {
  serve: {
    summary: 'Runs a gateway or a sidecar',
    details: 'SIGHUP reloads the config. SIGTERM drains, then exits 0.',
    flags: { config, set },
    examples: ['ringhop serve', 'ringhop serve -c /etc/ringhop/proxy.yaml --set log.level=debug'],
  },
  check: {
    summary: 'Finds the mistakes in a config, without starting anything',
    details: 'Also reads the member file and the certificates. Warnings do not change the exit status.',
    flags: { config, set },
    examples: ['ringhop check', 'ringhop check -c next.yaml'],
  },
  lookup: {
    summary: 'Prints the member that owns each key',
    operands: { usage: '[KEY...]', least: 0, most: Number.POSITIVE_INFINITY },
    details:
      'Without a KEY, reads one a line from standard input. Prints key<TAB>member,\n' +
      'and for a key that lingers a third column that says where it will move.\n' +
      'A static or file list is read from the config. With another source, or --admin, the running node is asked.',
    flags: { config, set, ring: { value: 'NAME', doc: 'The ring. Default: default' }, admin, json },
    examples: ['ringhop lookup alice bob', 'ringhop lookup --ring history < keys.txt'],
  },
  plan: {
    summary: 'Shows which keys a change would move',
    operands: { usage: 'OLD NEW', least: 2, most: 2 },
    details:
      'OLD and NEW are each a config or a member file.\n' +
      'Where a config has no static or file list, the running node is asked for its members.',
    flags: {
      keys: { value: 'FILE', doc: 'Counts these keys, one a line. - is standard input' },
      ring: { value: 'NAME', doc: 'Only this ring. Default: all' },
      config: { ...config, doc: `The config whose rings a member file is for. Default: ${DEFAULT_FILE}` },
      set: { ...set, doc: 'Overrides one key of NEW. May be repeated' },
      admin,
      json,
    },
    examples: [
      'ringhop plan proxy.yaml next.yaml --keys keys.txt',
      'ringhop plan proxy.yaml proxy.yaml --set rings.default.algorithm=rendezvous',
    ],
  },
  members: {
    summary: 'Lists the members that a running node knows',
    details:
      'Also shows how many keys linger at each, if any do.\n' +
      `With coordination, also shows the leader, each gateway, what a move waits for, and outage mode.\n${TOKEN}`,
    flags: { config, set, admin, json },
    examples: ['ringhop members', 'ringhop members --admin 127.0.0.1:9191 --json'],
  },
  drain: {
    summary: 'Has a running node hand off its keys and exit, and waits until it has',
    details: TOKEN,
    flags: {
      config,
      set,
      admin,
      timeout: { value: 'DURATION', doc: 'How long to wait. 0 does not wait. Default: 5m' },
    },
    examples: ['ringhop drain', 'ringhop drain --admin 127.0.0.1:9191 --timeout 1m'],
  },
  demo: {
    summary: 'Starts three nodes, each before a sample service, and prints what to try',
    flags: { config: { ...config, doc: 'The config. Default: the one that comes with ringhop' }, set },
    examples: ['ringhop demo', 'ringhop demo --set log.access=true'],
  },
} satisfies Record<string, Command>;

/** Each has a file of its name in this folder. */
export type CommandName = keyof typeof commands;
/** The parser, the help and the reference of commands are all made from this. */
export const COMMANDS: Readonly<Record<CommandName, Command>> = commands;
