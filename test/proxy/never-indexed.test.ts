import { createServer, sensitiveHeaders } from 'node:http2';
import { describe, expect, test } from 'vitest';
import { TOPOLOGIES } from '../http/topologies.ts';
import { startService } from '../support/nodes.ts';
import { connectHttp2, open, overHttp2 } from './h2.ts';

/** Two fields, of which the first is marked. */
const pair = (name) => ({ [`${name}-secret`]: 's', [`${name}-plain`]: 'p', [sensitiveHeaders]: [`${name}-secret`] });
const marked = (fields) => fields[sensitiveHeaders].filter((name) => /-(secret|plain)$/.test(name));

describe.each(TOPOLOGIES)('through %s', (topology, start) => {
  test.each([
    ['a plain route', {}],
    ['a hedged route', { rings: { default: { ownership: 'preferred', hedge: '1m' } } }],
  ])('the never-indexed mark stays on the fields that had it, on %s', async (_, config) => {
    const seen = [];
    const server = createServer().on('stream', (stream, head) => {
      seen.push(head);
      stream.on('trailers', (trailers) => seen.push(trailers));
      stream.on('wantTrailers', () => stream.sendTrailers(pair('last')));
      stream.resume().on('end', () => {
        stream.additionalHeaders({ ':status': 103, ...pair('early') });
        stream.respond(pair('reply'), { waitForTrailers: true });
        stream.end('ok');
      });
    });
    const { address } = await start(await startService(server), overHttp2(topology, config));
    const stream = open(connectHttp2(address), { ':method': 'PUT', ...pair('head') }, { waitForTrailers: true });
    stream.on('wantTrailers', () => stream.sendTrailers(pair('tail'))).end('body');
    const { interim, headers, trailers } = await stream.done;
    expect([...seen, headers, trailers].flatMap(marked)).toEqual(
      ['head', 'tail', 'reply', 'last'].map((name) => `${name}-secret`),
    );
    if (config.rings === undefined) expect(interim.map(marked)).toEqual([['early-secret']]);
  });
});
