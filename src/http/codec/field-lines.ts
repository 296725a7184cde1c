import type { RawHeaders } from '../../common/fields.ts';

/** The most names and values of a head that is remembered. */
const MOST_REMEMBERED = 96;

/** What the latest heads with some number of fields had in common. */
interface Template {
  /** Undefined for a value that has changed. */
  readonly fields: (string | undefined)[];
  /** The text around those values, each part in one piece. Undefined until a second head has fitted. */
  parts: string[] | undefined;
}

function partsOf(fields: Template['fields']): string[] {
  const parts: string[][] = [[]];
  for (let i = 0; i < fields.length; i += 2) {
    parts.at(-1)?.push(fields[i] as string, ': ');
    if (fields[i + 1] === undefined) parts.push([]);
    parts.at(-1)?.push(fields[i + 1] ?? '', '\r\n');
  }
  return parts.map((pieces) => pieces.join(''));
}

/** Whether the names are the template's. It forgets the values that are not. */
function fit(template: Template, fields: RawHeaders): boolean {
  const known = template.fields;
  for (let i = 0; i < fields.length; i += 2) {
    if (known[i] !== fields[i]) return false;
    // The latest copy of a string is the likeliest to come again, and then it is compared by its address.
    known[i] = fields[i];
    const value = known[i + 1];
    if (value === undefined) continue;
    const same = value === fields[i + 1];
    known[i + 1] = same ? fields[i + 1] : undefined;
    if (!same) template.parts = undefined;
  }
  return true;
}

/**
 * Writes fields as HTTP/1 lines. Most heads have the names of an earlier one, and many of its values. What they share is
 * kept in few pieces, since a string made of many is slow to write.
 */
export class FieldLines {
  readonly #templates: (Template | undefined)[] = new Array(MOST_REMEMBERED + 1).fill(undefined);

  of(fields: RawHeaders): string {
    const template = fields.length <= MOST_REMEMBERED ? this.#templates[fields.length] : undefined;
    if (template === undefined || !fit(template, fields)) return this.#ofUnknown(fields);
    template.parts ??= partsOf(template.fields);
    const { fields: known, parts } = template;
    let text = parts[0] as string;
    for (let i = 1, part = 1; part < parts.length; i += 2) {
      if (known[i] === undefined) text = text + (fields[i] as string) + (parts[part++] as string);
    }
    return text;
  }

  #ofUnknown(fields: RawHeaders): string {
    if (fields.length <= MOST_REMEMBERED) this.#templates[fields.length] = { fields: [...fields], parts: undefined };
    let text = '';
    for (let i = 0; i < fields.length; i += 2) text += `${fields[i]}: ${fields[i + 1]}\r\n`;
    return text;
  }
}
