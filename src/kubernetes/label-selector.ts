import { quote, SetupError } from '../common/errors.ts';

/** One condition of a selector: the label is there, with one of `values` if those are given. `isNegated` turns it round. */
interface LabelRequirement {
  readonly key: string;
  readonly values: readonly string[] | undefined;
  readonly isNegated: boolean;
}

const NAME = '[A-Za-z0-9](?:[\\w.-]{0,61}[A-Za-z0-9])?';
const KEY = `(?:[a-z0-9](?:[a-z0-9.-]{0,251}[a-z0-9])?/)?${NAME}`;
const EXISTS = new RegExp(`^(!?)\\s*(${KEY})$`);
const EQUALS = new RegExp(`^(${KEY})\\s*(==?|!=)\\s*(${NAME})?$`);
const AMONG = new RegExp(`^(${KEY})\\s+(in|notin)\\s*\\(([^()]*)\\)$`);
const VALUE = new RegExp(`^(?:${NAME})?$`);
/** A comma that is not inside parentheses. */
const SEPARATOR = /,(?![^()]*\))/;

/** A label selector, as `kubectl -l` takes it. */
export class LabelSelector {
  readonly #requirements: readonly LabelRequirement[];

  /** Throws a SetupError. */
  constructor(text: string) {
    this.#requirements = text.split(SEPARATOR).map((part) => parseRequirement(part.trim()));
  }

  matches(labels: Readonly<Record<string, string>> = {}): boolean {
    return this.#requirements.every(({ key, values, isNegated }) => {
      const value = Object.hasOwn(labels, key) ? labels[key] : undefined;
      return (value !== undefined && (values?.includes(value) ?? true)) !== isNegated;
    });
  }
}

function parseRequirement(text: string): LabelRequirement {
  const [, not, present] = EXISTS.exec(text) ?? [];
  if (present !== undefined) return { key: present, values: undefined, isNegated: not === '!' };
  const [, key, operator, list = ''] = EQUALS.exec(text) ?? AMONG.exec(text) ?? [];
  const values = list.split(',').map((value) => value.trim());
  if (key !== undefined && values.every((value) => VALUE.test(value))) {
    return { key, values, isNegated: operator === '!=' || operator === 'notin' };
  }
  throw new SetupError(
    `${quote(text)} is not a label selector: write it like app=rooms, or app=rooms,track in (stable,canary)`,
  );
}
