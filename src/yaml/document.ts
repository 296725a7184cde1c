import {
  type Alias,
  isAlias,
  isCollection,
  isMap,
  isNode,
  isPair,
  isScalar,
  isSeq,
  LineCounter,
  type Node,
  type Pair,
  type Scalar,
  type YAMLMap,
} from 'yaml';
import { SetupError } from '../common/errors.ts';
import { pastLimit, type YamlLimits } from './limits.ts';
import { explainLookalike } from './mistakes.ts';
import { parseYaml, type YamlSyntax } from './parse.ts';

type YamlPath = readonly (string | number)[];

/** How a text is parsed, and what is done to its values. */
export interface YamlOptions extends YamlSyntax {
  /** Sees each value, and may throw a SetupError. */
  readonly expand?: (text: string) => string | undefined;
}

/** A YAML text as maps, lists and strings, each scalar as it was written, and where each one stands. */
export class YamlDocument {
  readonly value: unknown;
  /** Mistakes that left the rest readable. */
  readonly problems: { readonly path: YamlPath; readonly message: string }[] = [];
  readonly #name: string;
  readonly #options: YamlOptions;
  readonly #lines = new LineCounter();
  readonly #root: unknown;
  readonly #targets = new Map<Alias, Node | undefined>();
  /** Of the maps that have been merged or searched. */
  readonly #knownEntries = new Map<YAMLMap, ReadonlyMap<string, Pair>>();
  /** Of the value being read. */
  readonly #path: (string | number)[] = [];
  readonly #counts = { values: 0, characters: 0 };

  /** Throws a SetupError for text that is not YAML, or is past a limit. */
  constructor(name: string, text: string, options: YamlOptions) {
    this.#name = name;
    this.#options = options;
    const stop = (offset: number, message: string) => this.#stopAt(offset, message);
    this.#root = parseYaml(text.replace(/\r\n?/g, '\n'), options, this.#lines, stop)?.contents;
    this.#findTargets(this.#root, new Map());
    this.value = this.#read(this.#root);
  }

  /** `name:line:column` of a path, or of the nearest block above it that the text has. */
  where(path: YamlPath, inKey = false): string {
    let written = this.#root;
    let key: unknown;
    for (const step of path) {
      const node = this.#resolve(written);
      const pair = isMap(node) ? this.#entriesOnce(node, 0).get(String(step)) : undefined;
      const item = isSeq(node) && typeof step === 'number' ? node.items[step] : undefined;
      if (pair === undefined && item === undefined) return this.#at(offsetOf(key ?? written));
      [key, written] = [pair?.key, pair ? pair.value : item];
    }
    const node = this.#resolve(written);
    const isBlock = isCollection(node) && !node.flow;
    const isEmpty = !isNode(node) || (isScalar(node) && node.source === '' && node.type === 'PLAIN');
    return this.#at(offsetOf(inKey || isBlock || isEmpty ? (key ?? written) : written));
  }

  #at(offset: number): string {
    const { line, col } = this.#lines.linePos(offset);
    return `${this.#name}:${Math.max(line, 1)}:${Math.max(col, 1)}`;
  }

  #stopAt(offset: number, message: string): never {
    throw new SetupError(`${this.#at(offset)}: ${message}`);
  }

  #stop(node: unknown, message: string): never {
    this.#stopAt(offsetOf(node), message);
  }

  /** Anchors can multiply a few lines into billions of values, or refer to themselves. */
  #stopPast(which: keyof YamlLimits, node: unknown): never {
    const hint = which === 'depth' ? ': does an anchor refer to itself?' : ', once each alias is written out';
    this.#stop(node, pastLimit(this.#options.limits, which) + (this.#targets.size > 0 ? hint : ''));
  }

  #count(which: 'values' | 'characters', more: number, node: unknown): void {
    this.#counts[which] += more;
    if (this.#counts[which] > this.#options.limits[which]) this.#stopPast(which, node);
  }

  #findTargets(node: unknown, anchors: Map<string, Node>): void {
    if (isAlias(node)) this.#targets.set(node, anchors.get(node.source));
    else if (isNode(node) && node.anchor) anchors.set(node.anchor, node);
    const children = isPair(node) ? [node.key, node.value] : isCollection(node) ? node.items : [];
    for (const child of children) this.#findTargets(child, anchors);
  }

  #resolve(node: unknown): unknown {
    if (!isAlias(node)) return node;
    return (
      this.#targets.get(node) ??
      this.#stop(node, 'no &anchor above has this name: if the value starts with *, put it in quotes')
    );
  }

  #read(written: unknown): unknown {
    const node = this.#resolve(written);
    const depth = this.#path.length;
    this.#count('values', 1, written);
    if (isScalar(node)) return this.#readScalar(node);
    if (!isCollection(node)) return null;
    if (depth === this.#options.limits.depth) this.#stopPast('depth', written);
    if (node.items.length > this.#options.limits.entries) this.#stop(node, pastLimit(this.#options.limits, 'entries'));
    if (!isMap(node)) return node.items.map((item, index) => this.#readBelow(index, item));
    // Keys such as x-defaults are only there to hold anchors.
    const entries = [...this.#entries(node, depth)].filter(([name]) => depth > 0 || !name.startsWith('x-'));
    this.#count('values', entries.length, written);
    return Object.fromEntries(entries.map(([name, pair]) => [name, this.#readBelow(name, pair.value)]));
  }

  #readBelow(step: string | number, written: unknown): unknown {
    this.#path.push(step);
    const value = this.#read(written);
    this.#path.pop();
    return value;
  }

  #readScalar(node: Scalar): string | null | undefined {
    if (node.value === null) return null;
    const text = this.#textOf(node);
    const { expand } = this.#options;
    try {
      return expand ? expand(text) : text;
    } catch (error) {
      if (!(error instanceof SetupError)) throw error;
      this.problems.push({ path: [...this.#path], message: error.message });
      return text;
    }
  }

  #textOf(node: Scalar): string {
    const text = node.source ?? String(node.value);
    this.#count('characters', text.length, node);
    const lookalike = node.type === 'PLAIN' ? explainLookalike(text) : undefined;
    return lookalike === undefined ? text : this.#stop(node, lookalike);
  }

  #entriesOnce(map: YAMLMap, depth: number): ReadonlyMap<string, Pair> {
    const entries = this.#knownEntries.get(map) ?? this.#entries(map, depth);
    this.#knownEntries.set(map, entries);
    return entries;
  }

  /** A map's own keys win over merged ones, and an earlier merge over a later. */
  #entries(map: YAMLMap, depth: number): ReadonlyMap<string, Pair> {
    const own = new Map<string, Pair>();
    const merged = new Map<string, Pair>();
    for (const pair of map.items) {
      const key = this.#resolve(pair.key);
      if (!isScalar(key)) this.#stop(pair.key, 'a key must be plain text: put a value with braces in quotes');
      const name = this.#textOf(key);
      if (name === '<<' && key.type === 'PLAIN') this.#merge(merged, pair.value, depth);
      else if (own.has(name)) {
        const { line } = this.#lines.linePos(offsetOf(own.get(name)?.key));
        this.#stop(
          pair.key,
          `${/^[\w-]+$/.test(name) ? name : JSON.stringify(name)}: is already set on line ${line}: keep one`,
        );
      } else own.set(name, pair);
    }
    return merged.size === 0 ? own : new Map([...merged, ...own]);
  }

  #merge(merged: Map<string, Pair>, written: unknown, depth: number): void {
    if (depth >= this.#options.limits.depth) this.#stopPast('depth', written);
    const from = this.#resolve(written);
    for (const item of isSeq(from) ? from.items : [from]) {
      const source = this.#resolve(item);
      if (!isMap(source)) this.#stop(written, '<< merges blocks of keys: write <<: *anchor');
      const entries = this.#entriesOnce(source, depth + 1);
      const before = merged.size;
      for (const [name, pair] of entries) if (!merged.has(name)) merged.set(name, pair);
      // Those that are kept count when they are read, and the rest are work too.
      this.#count('values', Math.max(entries.size - (merged.size - before), entries.size === 0 ? 1 : 0), written);
    }
  }
}

function offsetOf(node: unknown): number {
  return (isNode(node) ? node.range?.[0] : undefined) ?? 0;
}
