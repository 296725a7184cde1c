import { Composer, CST, type Document, isScalar, Lexer, type LineCounter, Parser } from 'yaml';
import { BLANKS, countAhead, type StopAt } from './count.ts';
import { pastLimit, type YamlLimits } from './limits.ts';
import { explainSyntax } from './mistakes.ts';

/** What the parser accepts. */
export interface YamlSyntax {
  readonly limits: YamlLimits;
  /** A tag that YAML does not know is passed over. Otherwise it is taken for a value that lacks its quotes. */
  readonly ignoresTags?: boolean;
}

/** How much of a line, on each side of an error, is searched for its cause. */
const CONTEXT = 500;
const PREFIXES = new Set<CST.TokenType | null>(['comma', 'anchor', 'tag']);
/** A value has at most one of each before it, so this many in a row are a mistake. */
const MOST_PREFIXES = 8;

/**
 * The one document in `text`, if it has any. The library's stages are run one by one, so that a text past a limit is
 * refused before the costly ones see it.
 */
export function parseYaml(text: string, syntax: YamlSyntax, lines: LineCounter, stop: StopAt): Document | undefined {
  const { limits, ignoresTags } = syntax;
  findLines(text, lines, limits, stop);
  countAhead(text, limits, stop);

  let found: Document | undefined;
  let documents = 0;
  for (const document of new Composer({ uniqueKeys: false }).compose(tokensOf(text, limits, stop), true, text.length)) {
    const { errors, warnings, contents, range } = document;
    const tags = ignoresTags ? [] : warnings.filter(({ code }) => code === 'TAG_RESOLVE_FAILED');
    // Only the first: the parser's later errors mostly follow from it.
    const [error] = [...errors, ...tags].sort((a, b) => a.pos[0] - b.pos[0]);
    if (error) stop(error.pos[0], explainSyntax(error, lineAround(text, error.pos[0])));
    if (++documents > limits.entries) stop(range[0], 'the file is full of empty documents: remove the lines of ---');
    if (contents === null || (isScalar(contents) && contents.value === null)) continue;
    if (found) stop(contents.range[0], 'a second YAML document starts here: keep one, without --- inside it');
    found = document;
  }
  return found;
}

function findLines(text: string, lines: LineCounter, limits: YamlLimits, stop: StopAt): void {
  lines.addNewLine(0);
  for (let at = text.indexOf('\n'), count = 1; at >= 0; at = text.indexOf('\n', at + 1), count++) {
    if (count > limits.lines) stop(at, pastLimit(limits, 'lines'));
    lines.addNewLine(at + 1);
  }
}

/** Ends at what must be an error, as every stray bracket or comma after it would be another. */
function* tokensOf(text: string, limits: YamlLimits, stop: StopAt): Iterable<CST.Token> {
  const parser = new Parser();
  let prefixes = 0;
  for (const lexeme of new Lexer().lex(text)) {
    const { offset } = parser;
    for (const token of parser.next(lexeme)) {
      yield token;
      if (token.type === 'error') return yield* parser.end();
    }
    const type = CST.tokenType(lexeme);
    if (!BLANKS.has(type)) prefixes = PREFIXES.has(type) ? prefixes + 1 : 0;
    if (prefixes > MOST_PREFIXES) break;
    // Besides the open lists and maps, the stack holds the document and perhaps a scalar.
    if (parser.stack.length > limits.depth + 2) stop(offset, pastLimit(limits, 'depth'));
    const open = parser.stack.at(-1);
    // The last item may be no more than a comma or a comment.
    if (CST.isCollection(open) && open.items.length > limits.entries + 1) stop(offset, pastLimit(limits, 'entries'));
  }
  yield* parser.end();
}

function lineAround(text: string, offset: number): string {
  const before = text.slice(Math.max(offset - CONTEXT, 0), offset);
  const [after] = text.slice(offset, offset + CONTEXT).split('\n', 1);
  return before.slice(before.lastIndexOf('\n') + 1) + after;
}
