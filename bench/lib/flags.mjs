import { parseArgs } from 'node:util';
import './signals.mjs';

function refuse(message) {
  console.error(`${message} (see --help)`);
  process.exit(2);
}

function number(name, text, most = Number.MAX_SAFE_INTEGER) {
  if (!(Number(text) > 0)) refuse(`--${name} takes a number above 0`);
  return Number(text) <= most ? Number(text) : refuse(`--${name} takes at most ${most}`);
}

function convert(name, text, [preset, , choices]) {
  if (text === undefined) return preset;
  if (typeof preset === 'number') return number(name, text, choices);
  if (!choices) return text;
  if (text === 'all') return choices;
  const unknown = text.split(',').find((item) => !choices.includes(item));
  return unknown === undefined ? text.split(',') : refuse(`--${name} has no "${unknown}": ${choices.join(', ')}`);
}

/**
 * Reads the command line. Each flag is `name: [default, help]`, and takes its default's type;
 * `name: [default number, help, most]` has a limit;
 * `name: [default list, help, choices]` takes some of the choices with commas between, or `all`.
 * `--json FILE` and `--help` are always there.
 */
export function readFlags(about, own) {
  const flags = { ...own, json: ['', 'also write the results to this file'], help: [false, 'print this'] };
  const entries = Object.entries(flags);
  const options = entries.map(([name, [preset]]) => [name, { type: preset === false ? 'boolean' : 'string' }]);
  let values;
  try {
    ({ values } = parseArgs({ options: Object.fromEntries(options) }));
  } catch (error) {
    refuse(error.message);
  }
  if (values.help) {
    console.log(`${about}\n`);
    for (const [name, [preset, help, choices]] of entries) {
      const usual = preset && preset !== choices ? ` (default: ${preset})` : '';
      const range = Array.isArray(choices) ? `: ${choices.join(',')} or all` : choices ? `: at most ${choices}` : '';
      console.log(`  --${name.padEnd(14)}${help}${range}${usual}`);
    }
    process.exit(0);
  }
  return Object.fromEntries(entries.map(([name, flag]) => [name, convert(name, values[name], flag)]));
}
