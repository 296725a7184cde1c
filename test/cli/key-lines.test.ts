import { expect, onTestFinished, test, vi } from 'vitest';
import { keyLines } from '../../src/cli/key-lines.ts';

async function read(content, size = 65_536) {
  const bytes = Buffer.from(content);
  const chunks = Array.from({ length: Math.ceil(bytes.length / size) }, (_, i) =>
    bytes.subarray(i * size, (i + 1) * size),
  );
  const keys = [];
  for await (const batch of keyLines('keys.txt', chunks)) keys.push(...batch);
  return keys;
}

const text = 'José\n\n  \nbob smith\n007';

test.each([
  ['LF', text],
  ['CRLF and a byte-order mark', `\ufeff${text}\n`.replaceAll('\n', '\r\n')],
  ['CR', `${text}\n`.replaceAll('\n', '\r')],
  ['UTF-16 LE', Buffer.from(`\ufeff${text}`, 'utf16le')],
  ['UTF-16 BE', Buffer.from(`\ufeff${text}`, 'utf16le').swap16()],
])('%s, however it is cut into chunks', async (_, content) => {
  for (const size of [1, 2, 3, 100]) expect(await read(content, size)).toEqual(['José', 'bob smith', '007']);
});

test('the shortest inputs', async () => expect([await read(''), await read('a')]).toEqual([[], ['a']]));

test('spaces at the edge of a key are kept, with one warning', async () => {
  const write = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
  onTestFinished(() => write.mockRestore());
  expect(await read('a\nb \n c')).toEqual(['a', 'b ', ' c']);
  expect(write.mock.calls).toEqual([[expect.stringContaining('keys.txt: line 2 starts or ends with a space')]]);
});

test('a code page and an endless line are refused', async () => {
  await expect(read(Buffer.from('a\r\nJosé\r\n', 'latin1'), 1)).rejects.toThrow('keys.txt: line 2 is not UTF-8');
  await expect(read('x'.repeat(2 ** 20 + 1))).rejects.toThrow('line 1 is over 1 MiB');
});
