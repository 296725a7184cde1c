import { dirname, resolve } from 'node:path';
import { codeOf, quote, SetupError, whyUnreadable } from '../common/errors.ts';
import { isMap } from '../common/json-fields.ts';
import { YamlDocument } from '../yaml/document.ts';
import { CONFIG_LIMITS } from '../yaml/limits.ts';
import { readYamlText } from '../yaml/read-text.ts';

type EntryKind = 'cluster' | 'user' | 'context';

/** One map in a kubeconfig. It knows its file, for messages and for relative paths. */
export class KubeconfigBlock {
  readonly file: string;
  readonly #document: YamlDocument;
  readonly #place: readonly (string | number)[];
  readonly #fields: Record<string, unknown>;

  constructor(file: string, document: YamlDocument, place: readonly (string | number)[], value: unknown) {
    this.file = file;
    this.#document = document;
    this.#place = place;
    const fields = value ?? {};
    if (!isMap(fields)) throw new SetupError(`${document.where(place)}: a kubeconfig has "key: value" lines here`);
    this.#fields = fields;
  }

  /** Tools write `null`, `""`, `[]` or `{}` for what is not set. */
  has(key: string): boolean {
    const value = this.#fields[key] ?? '';
    return typeof value === 'object' ? Object.keys(value).length > 0 : value !== '';
  }

  text(key: string): string | undefined {
    const value = this.#fields[key] ?? '';
    return typeof value === 'string' ? value || undefined : this.fail(key, 'must be text');
  }

  /** kubectl reads YAML 1.1, with its many spellings. */
  flag(key: string): boolean {
    const value = this.text(key) ?? 'false';
    if (/^(?:true|yes|y|on)$/i.test(value)) return true;
    return /^(?:false|no|n|off)$/i.test(value) ? false : this.fail(key, 'must be true or false');
  }

  path(key: string): string | undefined {
    const path = this.text(key);
    return path && resolve(dirname(this.file), path);
  }

  /** The body of the entry of this name in the list of clusters, users or contexts. */
  entry(kind: EntryKind, name: string): KubeconfigBlock | undefined {
    const list = this.#fields[`${kind}s`] ?? [];
    if (!Array.isArray(list)) return this.fail(`${kind}s`, 'must be a list');
    const index = list.findIndex((entry) => isMap(entry) && entry.name === name);
    if (index < 0) return undefined;
    return new KubeconfigBlock(this.file, this.#document, [`${kind}s`, index, kind], list[index][kind]);
  }

  fail(key: string, message: string): never {
    throw new SetupError(`${this.#document.where([...this.#place, key], true)}: ${key}: ${message}`);
  }
}

/** What the current context of a kubeconfig names. */
export interface KubeconfigContext {
  readonly context: KubeconfigBlock;
  readonly cluster: KubeconfigBlock;
  /** Looks the user up only when asked, since plain HTTP needs none. */
  user(): KubeconfigBlock | undefined;
}

/** Merges files as kubectl does: the first to set a name wins. Undefined if all are missing or list no cluster. */
export function readCurrentContext(files: readonly string[]): KubeconfigContext | undefined {
  const roots = files.flatMap((file) => readKubeconfig(resolve(file)) ?? []);
  const chooser = roots.find((root) => root.has('current-context'));
  if (chooser === undefined) {
    const listing = roots.find((root) => root.has('clusters'));
    return listing?.fail('current-context', 'is not set: choose one with "kubectl config use-context NAME"');
  }
  const named = (kind: EntryKind, by: KubeconfigBlock, key: string): KubeconfigBlock => {
    const name = by.text(key) ?? by.fail(key, 'is not set');
    for (const root of roots) {
      const entry = root.entry(kind, name);
      if (entry !== undefined) return entry;
    }
    return by.fail(key, `there is no ${kind} named ${quote(name)}`);
  };
  const context = named('context', chooser, 'current-context');
  return {
    context,
    cluster: named('cluster', context, 'cluster'),
    user: () => (context.has('user') ? named('user', context, 'user') : undefined),
  };
}

function readKubeconfig(file: string): KubeconfigBlock | undefined {
  let text: string;
  try {
    text = readYamlText(file, CONFIG_LIMITS);
  } catch (error) {
    if (codeOf(error) === 'ENOENT' || codeOf(error) === 'ENOTDIR') return undefined;
    throw new SetupError(`the kubeconfig ${JSON.stringify(file)} ${whyUnreadable(error)}`, { cause: error });
  }
  const document = new YamlDocument(file, text, { limits: CONFIG_LIMITS, ignoresTags: true });
  return new KubeconfigBlock(file, document, [], document.value);
}
