const NEWLINE = 10;

/** Cuts a stream of one JSON value a line. Gives the lines that each chunk completes, and throws for one above `maxBytes`. */
export async function* jsonLines(chunks: AsyncIterable<Buffer>, maxBytes: number): AsyncGenerator<string[]> {
  let parts: Buffer[] = [];
  let size = 0;
  for await (const chunk of chunks) {
    const end = chunk.lastIndexOf(NEWLINE) + 1;
    const text = end === 0 ? '' : Buffer.concat([...parts, chunk.subarray(0, end)]).toString();
    if (end > 0) [parts, size] = [[], 0];
    parts.push(chunk.subarray(end));
    size += chunk.length - end;
    if (size > maxBytes) throw new Error(`sent a message above ${maxBytes / 2 ** 20} MiB`);
    yield text.split('\n').filter((line) => line !== '');
  }
  if (size > 0) yield [Buffer.concat(parts).toString()];
}
