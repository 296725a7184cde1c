import { quote } from '../membership/validate.ts';
import { checkKeySource } from '../routing/check.ts';
import { fail } from './problems.ts';
import { text } from './scalars.ts';
import { convert } from './shape.ts';
import { closest } from './suggest.ts';

/** Where a request's key is. */
export type KeySourceConfig = string;

const SOURCE_KINDS = ['header', 'query', 'cookie', 'param', 'json', 'path', 'host', 'ip'];

export const keySource = convert(
  text,
  (source, at) => {
    const [kind = '', ...rest] = source.split(':');
    const guess = SOURCE_KINDS.includes(kind) ? undefined : closest(kind, SOURCE_KINDS);
    if (guess)
      fail(at.path, `${quote(source)} is not a key source: did you mean ${quote([guess, ...rest].join(':'))}?`);
    // Whether the route's path has the parameter is checked once both are known.
    const mistake = checkKeySource(source, kind === 'param' ? `/:${rest.join(':')}` : undefined);
    return mistake === undefined ? source : fail(at.path, mistake);
  },
  'key source',
);
