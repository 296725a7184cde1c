import { CST, Lexer } from 'yaml';
import { pastLimit, type YamlLimits } from './yaml-limits.ts';

export type Stop = (offset: number, message: string) => never;

export const BLANKS = new Set<CST.TokenType | null>(['space', 'newline', 'comment']);
/** The lexer's own marks, which are not in the text. */
const MARKS = new Set([CST.SCALAR, CST.DOCUMENT, CST.FLOW_END]);
const VALUE_STARTS = new Set<CST.TokenType | null>([
  'scalar',
  'single-quoted-scalar',
  'double-quoted-scalar',
  'alias',
  'flow-map-start',
  'flow-seq-start',
]);

/**
 * Stops at a text that is plainly past a limit, with the lexer alone: the parser would take seconds and hundreds of
 * megabytes to get as far. It may count too few, and never too many.
 */
export function countAhead(text: string, limits: YamlLimits, stop: Stop): void {
  /** The entries so far of each open `[` or `{`. */
  const flows: number[] = [];
  /** The open lists whose dashes start their lines. */
  const lists: { readonly column: number; entries: number }[] = [];
  let values = 0;
  let offset = 0;
  /** Undefined once the line has had more than blanks. */
  let lineStart: number | undefined = 0;
  let previous = '';
  const check = (which: keyof YamlLimits, count: number): void => {
    if (count > limits[which]) stop(offset, pastLimit(limits, which));
  };
  const startLine = (column: number, isDash: boolean): void => {
    while ((lists.at(-1)?.column ?? -1) >= (isDash ? column + 1 : column)) lists.pop();
    if (!isDash) return;
    const list = lists.at(-1);
    if (list?.column === column) check('entries', ++list.entries);
    else lists.push({ column, entries: 1 });
  };

  for (const lexeme of new Lexer().lex(text)) {
    // What follows this mark is a scalar's text, whatever it looks like.
    const type = previous === CST.SCALAR ? null : CST.tokenType(lexeme);
    if (lineStart !== undefined && flows.length === 0 && !BLANKS.has(type) && lexeme !== CST.DOCUMENT) {
      startLine(offset - lineStart, type === 'seq-item-ind');
      lineStart = undefined;
    }
    if (VALUE_STARTS.has(type)) check('values', ++values);
    if (type === 'flow-seq-start' || type === 'flow-map-start') check('depth', flows.push(0));
    else if (type === 'flow-seq-end' || type === 'flow-map-end') flows.pop();
    else if (type === 'flow-error-end') flows.length = 0;
    else if (type === 'comma' && flows.length > 0) check('entries', ++(flows[flows.length - 1] as number));
    if (!MARKS.has(lexeme)) offset += lexeme.length;
    if (lexeme.endsWith('\n') && flows.length === 0) lineStart = offset;
    previous = lexeme;
  }
}
