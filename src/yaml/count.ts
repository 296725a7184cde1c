import { CST, Lexer } from 'yaml';
import { pastLimit, type YamlLimits } from './limits.ts';

/** Throws a message with the line and column of an offset in the text. */
export type StopAt = (offset: number, message: string) => never;

/** Tokens that mean nothing. */
export const BLANKS = new Set<CST.TokenType | null>(['space', 'newline', 'comment']);
/** The lexer's own marks, which are not in the text. */
const MARKS = new Set([CST.SCALAR, CST.DOCUMENT, CST.FLOW_END]);
const SCALARS = new Set<CST.TokenType | null>(['scalar', 'single-quoted-scalar', 'double-quoted-scalar']);
/** What is under these keys may never be read: `x-` keys only hold anchors, and a merged key may be overridden. */
const MAYBE_UNREAD = /^["']?(?:x-|<<)/;

interface Collection {
  readonly kind: 'flow' | 'list' | 'map';
  readonly column: number;
  entries: number;
  /** With each alias counted as what it stands for. */
  values: number;
  /** Whether its current entry is sure to be read. */
  read: boolean;
}

/**
 * Stops at a text that is plainly past a limit, with the lexer alone: the parser would take seconds and hundreds of
 * megabytes to get as far. It may count too few, and never too many.
 */
export function countAhead(text: string, limits: YamlLimits, stop: StopAt): void {
  const counter = new LimitCounter(limits, stop);
  for (const lexeme of new Lexer().lex(text)) counter.take(lexeme);
}

class LimitCounter {
  readonly #limits: YamlLimits;
  readonly #stop: StopAt;
  readonly #open: Collection[] = [];
  /** The list or map that each anchor names. */
  readonly #anchored = new Map<string, Collection>();
  /** Values as they are written. */
  #written = 0;
  #offset = 0;
  #lineStart = 0;
  #previous = '';
  /** The last scalar, which a colon makes a key. */
  #scalar = '';
  /** Where that key would start: at the first thing on this line, or after its last dash or question mark. */
  #keyColumn: number | undefined;
  /** An anchor that nothing has followed yet, and one that ended its line, and so may be that of a block. */
  #anchor: string | undefined;
  #blockAnchor: string | undefined;

  constructor(limits: YamlLimits, stop: StopAt) {
    this.#limits = limits;
    this.#stop = stop;
  }

  take(lexeme: string): void {
    // What follows this mark is a scalar's text, whatever it looks like.
    const isText = this.#previous === CST.SCALAR;
    const type = isText ? null : CST.tokenType(lexeme);
    if (isText) this.#scalar = lexeme;
    else if (!BLANKS.has(type) && lexeme !== CST.DOCUMENT) this.#takeToken(type, lexeme);
    if (!MARKS.has(lexeme)) this.#offset += lexeme.length;
    if (lexeme.endsWith('\n') && !this.#inFlow) {
      this.#lineStart = this.#offset;
      this.#keyColumn = undefined;
      this.#blockAnchor = this.#anchor;
    }
    this.#previous = lexeme;
  }

  get #inFlow(): boolean {
    return this.#open.at(-1)?.kind === 'flow';
  }

  #takeToken(type: CST.TokenType | null, lexeme: string): void {
    const column = this.#offset - this.#lineStart;
    const anchor = this.#anchor;
    this.#keyColumn ??= column;
    this.#anchor = type === 'anchor' ? lexeme.slice(1) : undefined;
    if (SCALARS.has(type)) {
      this.#scalar = lexeme;
      this.#check('values', ++this.#written);
    } else if (type === 'anchor') this.#anchored.delete(lexeme.slice(1));
    else if (type === 'alias') this.#takeAlias(lexeme.slice(1));
    else if (type === 'flow-seq-start' || type === 'flow-map-start') {
      this.#check('values', ++this.#written);
      this.#begin('flow', column, anchor);
    } else if (this.#inFlow) this.#takeInFlow(type);
    else if (type === 'seq-item-ind') this.#check('entries', ++this.#enterBlock('list', column).entries);
    else if (type === 'explicit-key-ind') this.#enterBlock('map', column).read = false;
    else if (type === 'map-value-ind') {
      const keyColumn = this.#keyColumn;
      // A colon that starts its line follows a `?`, and has no key before it.
      const map = this.#enterBlock('map', keyColumn);
      map.read = keyColumn < column && !MAYBE_UNREAD.test(this.#scalar);
      if (map.read) map.values++;
    } else if (type === 'doc-start') while (this.#open.length > 0) this.#end();
  }

  #takeInFlow(type: CST.TokenType | null): void {
    const flow = this.#open.at(-1) as Collection;
    if (type === 'comma') {
      if (flow.read) flow.values++;
      flow.read = true;
      this.#check('entries', ++flow.entries);
    } else if (type === 'map-value-ind') flow.read = !MAYBE_UNREAD.test(this.#scalar);
    else if (type === 'flow-seq-end' || type === 'flow-map-end') this.#end();
    else if (type === 'flow-error-end') while (this.#inFlow) this.#end();
  }

  #takeAlias(name: string): void {
    this.#check('values', ++this.#written);
    const inner = this.#open.at(-1);
    const size = this.#anchored.get(name)?.values;
    if (!inner?.read || size === undefined) return;
    // The entry itself has been counted, or will be.
    inner.values += size - 1;
    if (inner.values > this.#limits.values && this.#open.every(({ read }) => read)) {
      this.#stop(this.#offset, `${pastLimit(this.#limits, 'values')}, once each alias is written out`);
    }
  }

  /** The block that has an entry at this column. A list may stand at the column of the key that it is under. */
  #enterBlock(kind: 'list' | 'map', column: number): Collection {
    let block = this.#open.at(-1);
    while (block && (block.column > column || (block.column === column && block.kind === 'list' && kind === 'map'))) {
      this.#end();
      this.#blockAnchor = undefined;
      block = this.#open.at(-1);
    }
    if (block?.column !== column || block.kind !== kind) block = this.#begin(kind, column, this.#blockAnchor);
    this.#blockAnchor = undefined;
    this.#keyColumn = undefined;
    if (kind === 'list') block.values++;
    return block;
  }

  #begin(kind: Collection['kind'], column: number, anchor: string | undefined): Collection {
    const open = { kind, column, entries: 0, values: 1, read: true };
    if (anchor !== undefined) this.#anchored.set(anchor, open);
    this.#check('depth', this.#open.push(open));
    return open;
  }

  #end(): void {
    const { values } = this.#open.pop() as Collection;
    const outer = this.#open.at(-1);
    if (outer?.read) outer.values += values - 1;
  }

  #check(which: keyof YamlLimits, count: number): void {
    if (count > this.#limits[which]) this.#stop(this.#offset, pastLimit(this.#limits, which));
  }
}
