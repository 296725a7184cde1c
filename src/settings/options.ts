import { LONGEST_TIMEOUT } from '../common/clock.ts';
import { type LibraryOption, type OptionRule, type Parsed, type SettingTable, TOP_LEVEL } from './setting.ts';

// Forwarder, Gossip and HttpTransport take some settings as options, in their parsed form. They accept more than
// proxy.yaml does, such as a jitter of 5 or a timeout of Infinity, and programs may rely on that: never narrow a rule.

type GivenValue<S> = S extends LibraryOption<infer Given> ? Given : never;

/** The settings of a table that are options, as a program gives them. */
export type OptionsOf<Table> = {
  [Key in keyof Table as Table[Key] extends LibraryOption<never> ? Key : never]?: GivenValue<Table[Key]> | undefined;
} & {};

/** The same settings, checked and with their defaults. */
export type ResolvedOptions<Table> = Pick<Parsed<Table>, keyof OptionsOf<Table> & keyof Parsed<Table>>;

/** Every option has a key here, even without a default, so that merged options all have one hidden class. */
export function optionDefaults<Table extends SettingTable>(settings: Table): ResolvedOptions<Table> {
  const defaults = optionsIn(settings).map(({ key, setting: { shape, fallback } }) => [
    key,
    fallback === undefined ? undefined : shape.read(fallback, TOP_LEVEL),
  ]);
  return Object.fromEntries(defaults);
}

/** Makes a function that checks options and lays them over a copy of `base`. Messages put `prefix` before a name. */
export function optionMerger<Table extends SettingTable>(settings: Table, prefix = '') {
  const rules = optionsIn(settings).map(({ key, rule }) => ({ key, rule, name: prefix + key }));
  return <Base extends object>(base: Base, options: OptionsOf<Table>): Base => {
    const merged = { ...base };
    for (const { key, rule, name } of rules) {
      const given = (options as Record<string, unknown>)[key];
      if (given === undefined || given === null) continue;
      const values = merged as Record<string, unknown>;
      values[key] = rule ? rule(given, name, values[key]) : given;
    }
    return merged;
  };
}

function optionsIn(settings: SettingTable) {
  return Object.entries(settings).flatMap(([key, setting]) =>
    'option' in setting ? { key, setting, rule: setting.option as OptionRule<unknown, unknown> | undefined } : [],
  );
}

/** The rule for any number from `least` up, Infinity included. */
export function atLeast(least: number): (given: number, name: string) => number {
  return (given, name) => {
    if (typeof given === 'number' && given >= least) return given;
    throw new RangeError(`${name} must be a number, ${least} or more`);
  };
}

/** Counts have the same ceiling as times. */
export const LARGEST_OPTION = LONGEST_TIMEOUT;

/** Like `atLeast`, but the number is then rounded up, and cut to what a timer can wait. */
export function roundedAtLeast(least: number): (given: number, name: string) => number {
  return (given, name) => Math.min(Math.ceil(atLeast(least)(given, name)), LARGEST_OPTION);
}
