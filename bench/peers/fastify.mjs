import { readFileSync } from 'node:fs';
import proxy from '@fastify/http-proxy';
import Fastify from 'fastify';
import { splitAddress } from '../lib/ports.mjs';
import { plainRing } from './plain-ring.mjs';

const { address, members, traffic, tls } = JSON.parse(process.argv[2]);
const ownerOf = plainRing(members);
const origins = members.map((member) => `http://${member}`);

const app = Fastify(tls && { https: { cert: readFileSync(tls.cert), key: readFileSync(tls.key) } });
// Bodies are streamed, as by the other contenders, and not parsed.
app.removeAllContentTypeParsers();
await app.register(proxy, {
  upstream: '',
  websocket: traffic === 'websocket',
  disableRequestLogging: true,
  replyOptions: { getUpstream: (request) => origins[ownerOf(request.headers['x-key'] ?? '')] },
});
await app.listen(splitAddress(address));
