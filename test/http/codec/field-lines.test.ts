import fc from 'fast-check';
import { expect, test } from 'vitest';
import { FieldLines } from '../../../src/http/codec/field-lines.ts';
import { ResponseHead } from '../../../src/http/upstream/response-head.ts';

const field = fc.tuple(fc.constantFrom('a', 'A', 'ab'), fc.constantFrom('', '1', '2', '12', '\xe9', 'x'.repeat(300)));
const heads = fc.array(fc.array(field, { maxLength: 60, size: 'max' }), { maxLength: 12 });

test('what is remembered of earlier heads never changes a later one', () => {
  const lines = new FieldLines();
  fc.assert(
    fc.property(heads, (all) => {
      for (const head of all) {
        const fields = head.flat();
        expect(new ResponseHead(fields, false).fields).toEqual(fields);
        expect(lines.of(fields)).toBe(head.map(([name, value]) => `${name}: ${value}\r\n`).join(''));
      }
    }),
    { seed: 1, numRuns: 50 },
  );
});
