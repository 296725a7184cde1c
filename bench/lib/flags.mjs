import { parseArgs } from 'node:util';

function refuse(message) {
  console.error(`${message} (see --help)`);
  process.exit(2);
}

function convert(name, text, [preset, , choices]) {
  if (text === undefined) return preset;
  if (typeof preset === 'number') return Number(text) > 0 ? Number(text) : refuse(`--${name} takes a number above 0`);
  if (!choices) return text;
  if (text === 'all') return choices;
  const unknown = text.split(',').find((item) => !choices.includes(item));
  return unknown === undefined ? text.split(',') : refuse(`--${name} has no "${unknown}": ${choices.join(', ')}`);
}

/**
 * Reads the command line. Each flag is `name: [default, help]`, and takes its default's type;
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
      console.log(`  --${name.padEnd(14)}${help}${choices ? `: ${choices.join(',')} or all` : ''}${usual}`);
    }
    process.exit(0);
  }
  return Object.fromEntries(entries.map(([name, flag]) => [name, convert(name, values[name], flag)]));
}
