import type { YAMLError } from 'yaml';

const NOT_A_PAIR = 'this is not "key: value": check the indentation, and that a colon and a space follow the key';
const MESSAGES: Record<string, string> = {
  TAB_AS_INDENT: 'YAML is indented with spaces, not tabs: replace the tab',
  TAG_RESOLVE_FAILED: 'a value that starts with ! is a YAML tag: put it in quotes',
  BAD_DQ_ESCAPE: 'a backslash in double quotes starts an escape: use single quotes',
  BAD_SCALAR_START: 'a value cannot start with this character: put it in quotes',
  BAD_INDENT:
    'this line does not line up with those around it, or a bracket above is not closed: check the indentation',
  BLOCK_AS_IMPLICIT_KEY:
    'this value runs into another key: put it in quotes if it has ": " in it, or else check the indentation of the next line',
  MULTILINE_IMPLICIT_KEY: NOT_A_PAIR,
};

/** Where YAML would have taken a plain space as syntax. Within a name it is the user's own. */
const ODD_SPACE = /(?:^ *-?|:)[\u00a0\u2000-\u200b\u202f\u3000]|[\u00a0\u2000-\u200b\u202f\u3000]$/;
const ODD_SPACE_FIX = 'there is a non-breaking or invisible space here: type a plain one';

/** Says what a YAML error means. The parser's own words may quote the file, secrets and all, so they are cut short. */
export function explainSyntax(error: YAMLError, line: string): string {
  if (/^\s*```/.test(line)) return 'this is a Markdown fence: remove the lines that start with ```';
  if (ODD_SPACE.test(line)) return ODD_SPACE_FIX;
  if (/(?:^|[\s,[])\[[\da-f:.]+\]:\d/i.test(line))
    return 'YAML reads [ as the start of a list: put quotes round an IPv6 address';
  if (/[[{][^"']*\$\{/.test(line)) return 'inside [ ] or { }, put a value with ${...} in quotes';
  if (/[[{][^"']*[^\s"':,[{]\{/.test(line)) return 'inside [ ] or { }, put a value with { in quotes';
  if (error.message.startsWith('Implicit map keys')) return NOT_A_PAIR;
  return MESSAGES[error.code] ?? `not valid YAML: ${error.message.replace(/: .*/s, '')}`;
}

/** What word processors and web pages put in place of quotes and spaces, which YAML would take as part of the value. */
export function explainLookalike(unquoted: string): string | undefined {
  if (/^[\u2018\u2019\u201c-\u201e]/.test(unquoted)) return 'these are curly quotes: type straight ones';
  return ODD_SPACE.test(unquoted) ? ODD_SPACE_FIX : undefined;
}
