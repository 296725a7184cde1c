import { quote } from '../../common/errors.ts';
import { isMap } from '../../common/json-fields.ts';
import { checkCapturePattern, checkKeySource } from '../../routing/config-checks.ts';
import { type KeySource, plainSourcesOf } from '../../routing/key-sources/compile.ts';
import { KEY_SOURCE_KINDS } from '../../routing/key-sources/kinds.ts';
import { block } from '../../settings/combinators.ts';
import { fail } from '../../settings/problems.ts';
import { checkedText, named } from '../../settings/scalars.ts';
import { required, type Shape } from '../../settings/setting.ts';
import { closest } from '../../settings/suggest.ts';

const SOURCE_KINDS = Object.keys(KEY_SOURCE_KINDS);

const sourceOrTemplate = checkedText('text', (written) => {
  for (const source of plainSourcesOf(written)) {
    const [kind = '', ...rest] = source.split(':');
    const guess = SOURCE_KINDS.includes(kind) ? undefined : closest(kind, SOURCE_KINDS);
    if (guess) return `${quote(source)} is not a key source: did you mean ${quote([guess, ...rest].join(':'))}?`;
    // Whether the route's path has the parameter is checked once both are known.
    const mistake = checkKeySource(source, kind === 'param' ? `/:${rest.join(':')}` : undefined);
    if (mistake !== undefined) return mistake;
  }
  return undefined;
});

const capturePattern = checkedText('text', checkCapturePattern);

const partOfValue = block({
  from: required(sourceOrTemplate, 'The source or template whose value is searched, such as `path`.'),
  match: required(capturePattern, 'A regular expression in RE2 syntax. Its first group is the key.'),
});

/** Where a request's key is: a source such as `header:x-key`, a template of sources, or part of either's value. */
export const keySource: Shape<KeySource> = named('keySource', {
  kind: 'key source',
  schema: { anyOf: [sourceOrTemplate.schema, partOfValue.schema] },
  read(value, at) {
    if (!isMap(value)) return sourceOrTemplate.read(value, at);
    if ('from' in value || 'match' in value) return partOfValue.read(value, at);
    // What YAML makes of `header: x-key`, and of `{header:x-key}` without quotes.
    return fail(
      at.path,
      'must be one value (text) or { from, match }, not another block: if it has ": " or braces in it, put it in quotes',
    );
  },
});
