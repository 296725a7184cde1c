import {
  type Alias,
  type Document,
  isAlias,
  isMap,
  isNode,
  isScalar,
  isSeq,
  LineCounter,
  type Node,
  parseAllDocuments,
  type Scalar,
  visit,
  type YAMLMap,
} from 'yaml';
import { SetupError } from '../errors.ts';
import { explainLookalike, explainSyntax } from '../yaml-mistakes.ts';
import { formatProblem, type Path, type Problem } from './problems.ts';

/** Anchors can multiply a few lines into billions of values, or refer to themselves. */
const MOST_VALUES = 500_000;
const DEEPEST = 32;

interface Offsets {
  key?: number | undefined;
  value?: number | undefined;
}

/** A YAML text as maps, lists and strings, each scalar as it was written, and where each one stands. */
export class YamlDocument {
  readonly value: unknown;
  /** Mistakes that left the rest readable. */
  readonly problems: Problem[] = [];
  readonly #name: string;
  readonly #expand: (text: string) => string | undefined;
  readonly #lines = new LineCounter();
  readonly #offsets = new Map<string, Offsets>();
  readonly #targets = new Map<Alias, Node | undefined>();
  #values = 0;

  /** Throws a SetupError for text that is not YAML. `expand` sees each value, and may throw one too. */
  constructor(name: string, text: string, expand: (text: string) => string | undefined) {
    this.#name = name;
    this.#expand = expand;
    const document = this.#parse(text.replace(/\r\n?/g, '\n'));
    const anchors = new Map<string, Node>();
    visit(document ?? null, {
      Node: (_, node) => {
        if (isAlias(node)) this.#targets.set(node, anchors.get(node.source));
        else if (node.anchor) anchors.set(node.anchor, node);
      },
    });
    this.value = this.#read(document?.contents, []);
  }

  /** `name:line:column` of a path, or of the nearest block above it that the text has. */
  where(path: Path, inKey = false): string {
    for (let length = path.length; length >= 0; length--) {
      const { key, value } = this.#offsets.get(JSON.stringify(path.slice(0, length))) ?? {};
      const offset = inKey || length < path.length ? (key ?? value) : (value ?? key);
      if (offset !== undefined) return this.#at(offset);
    }
    return this.#at(0);
  }

  #at(offset: number): string {
    const { line, col } = this.#lines.linePos(offset);
    return `${this.#name}:${Math.max(line, 1)}:${Math.max(col, 1)}`;
  }

  #stop(node: unknown, message: string): never {
    throw new SetupError(`${this.#at(offsetOf(node) ?? 0)}: ${message}`);
  }

  #parse(text: string): Document | undefined {
    const documents = parseAllDocuments(text, { lineCounter: this.#lines, prettyErrors: false, uniqueKeys: false });
    // Only the first: the parser's later errors mostly follow from it.
    const [error] = documents
      .flatMap(({ errors, warnings }) => [...errors, ...warnings.filter(({ code }) => code === 'TAG_RESOLVE_FAILED')])
      .sort((a, b) => a.pos[0] - b.pos[0]);
    if (error) {
      const line = text.split('\n')[this.#lines.linePos(error.pos[0]).line - 1] ?? '';
      throw new SetupError(`${this.#at(error.pos[0])}: ${explainSyntax(error, line)}`);
    }
    const [first, second] = documents.filter(({ contents }) => !isScalar(contents) || contents.value !== null);
    if (second) this.#stop(second.contents, 'a second YAML document starts here: keep one, without --- inside it');
    return first;
  }

  #follow(node: unknown, depth: number): unknown {
    if (++this.#values > MOST_VALUES || depth > DEEPEST) {
      this.#stop(node, 'the values are too many or too deep: does an anchor refer to itself?');
    }
    if (!isAlias(node)) return node;
    return (
      this.#targets.get(node) ??
      this.#stop(node, 'no &anchor above has this name: if the value starts with *, put it in quotes')
    );
  }

  #read(written: unknown, path: Path, key?: unknown): unknown {
    const node = this.#follow(written, path.length);
    const isBlock = (isMap(node) || isSeq(node)) && !node.flow;
    const isEmpty = isScalar(node) && node.source === '' && node.type === 'PLAIN';
    this.#offsets.set(JSON.stringify(path), {
      key: offsetOf(key),
      value: key && (isBlock || isEmpty) ? undefined : offsetOf(written),
    });
    if (isSeq(node)) return node.items.map((item, index) => this.#read(item, [...path, index]));
    if (isScalar(node)) return this.#readScalar(node, path);
    if (!isMap(node)) return null;
    // Keys such as x-defaults are only there to hold anchors.
    const entries = [...this.#entries(node, path.length)].filter(([name]) => path.length > 0 || !name.startsWith('x-'));
    return Object.fromEntries(entries.map(([name, pair]) => [name, this.#read(pair.value, [...path, name], pair.key)]));
  }

  #readScalar(node: Scalar, path: Path): string | null | undefined {
    if (node.value === null) return null;
    const text = this.#textOf(node);
    try {
      return this.#expand(text);
    } catch (error) {
      if (!(error instanceof SetupError)) throw error;
      this.problems.push({ path, message: error.message });
      return text;
    }
  }

  #textOf(node: Scalar): string {
    const text = node.source ?? String(node.value);
    const lookalike = node.type === 'PLAIN' ? explainLookalike(text) : undefined;
    return lookalike === undefined ? text : this.#stop(node, lookalike);
  }

  /** A map's own keys win over merged ones, and an earlier merge over a later. */
  #entries(map: YAMLMap, depth: number): Map<string, { key: unknown; value: unknown }> {
    const own = new Map<string, { key: unknown; value: unknown }>();
    const merged: typeof own = new Map();
    for (const pair of map.items) {
      const key = this.#follow(pair.key, depth);
      if (!isScalar(key)) this.#stop(pair.key, 'a key must be plain text: put a value with braces in quotes');
      const name = this.#textOf(key);
      if (name === '<<' && key.type === 'PLAIN') {
        const from = this.#follow(pair.value, depth);
        for (const item of isSeq(from) ? from.items : [from]) {
          const source = this.#follow(item, depth + 1);
          if (!isMap(source)) this.#stop(pair.value, '<< merges blocks of keys: write <<: *anchor');
          for (const [inner, entry] of this.#entries(source, depth + 1))
            if (!merged.has(inner)) merged.set(inner, entry);
        }
      } else if (own.has(name)) {
        const { line } = this.#lines.linePos(offsetOf(own.get(name)?.key) ?? 0);
        this.#stop(pair.key, formatProblem({ path: [name], message: `is already set on line ${line}: keep one` }));
      } else own.set(name, pair);
    }
    return new Map([...merged, ...own]);
  }
}

function offsetOf(node: unknown): number | undefined {
  return isNode(node) ? node.range?.[0] : undefined;
}
