import { once } from 'node:events';
import { get } from 'node:http';
import { expect } from 'vitest';

/** Reads /v1/events. */
export async function follow(address) {
  const [response] = await once(get(`http://${address}/v1/events`, { agent: false }), 'response');
  let text = '';
  response.setEncoding('utf8').on('data', (chunk) => {
    text += chunk;
  });
  const events = () =>
    [...text.matchAll(/event: (.*)\ndata: (.*)\n\n/g)].map(([, name, data]) => [name, JSON.parse(data)]);
  /** The shards of the first ring, as a service that follows the stream would have them. */
  const shards = () => {
    const held = new Set(events()[0][1].rings[0].held.shards);
    for (const [name, data] of events()) {
      for (const shard of data.shards ?? [])
        expect(name === 'lost' ? held.delete(shard) : !held.has(shard) && held.add(shard)).toBeTruthy();
    }
    return [...held].sort((a, b) => a - b);
  };
  return { response, events, shards };
}
