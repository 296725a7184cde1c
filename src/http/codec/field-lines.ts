import type { RawHeaders } from '../../forward/headers.ts';

const PLACES = 48;
const LONGEST_REMEMBERED = 256;

interface Place {
  name: string;
  value: string;
  line: string | undefined;
}

/**
 * Writes fields as HTTP/1 lines. Most fields are what they were in the last head, at the same place. Their lines are
 * kept in one piece, since a string made of many is slow to write.
 */
export class FieldLines {
  readonly #places = Array.from({ length: PLACES }, (): Place => ({ name: '', value: '', line: undefined }));

  of(fields: RawHeaders): string {
    let text = '';
    for (let i = 0; i < fields.length; i += 2) text += this.#line(i / 2, fields[i] as string, fields[i + 1] as string);
    return text;
  }

  #line(index: number, name: string, value: string): string {
    const place = value.length <= LONGEST_REMEMBERED && index < PLACES ? this.#places[index] : undefined;
    if (place?.name === name && place.value === value) {
      place.line ??= [name, ': ', value, '\r\n'].join('');
      return place.line;
    }
    if (place !== undefined) {
      place.name = name;
      place.value = value;
      place.line = undefined;
    }
    return `${name}: ${value}\r\n`;
  }
}
