import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer, isIPv6 } from 'node:net';
import { decode, encode, encodingLength, streamDecode, streamEncode, TRUNCATED_RESPONSE } from 'dns-packet';
import { onTestFinished } from 'vitest';

export const RCODE = { FORMERR: 1, SERVFAIL: 2, NXDOMAIN: 3, NOTIMP: 4, REFUSED: 5 };

export const address = (name, data, ttl = 0) => ({ name, type: isIPv6(data) ? 'AAAA' : 'A', data, ttl });
export const alias = (name, data, ttl = 0) => ({ name, type: 'CNAME', data, ttl });
export const service = (name, target, port, ttl = 0) => ({ name, type: 'SRV', data: { target, port }, ttl });
export const loopbacks = (count) => Array.from({ length: count }, (_, n) => `127.0.${n >> 7}.${(n & 127) + 1}`);

/** Answers from a list of records, and marks a reply that is too long for UDP as truncated. */
export const zone =
  (records) =>
  ({ name, type, room }) => {
    const owned = records.filter((record) => record.name.toLowerCase() === name);
    if (owned.length === 0) return { flags: RCODE.NXDOMAIN };
    const answers = owned.filter((record) => record.type === type || record.type === 'CNAME');
    return encodingLength({ answers }) + 100 > room ? { flags: TRUNCATED_RESPONSE } : { answers };
  };

/** As Consul does by default: shuffled, three records without EDNS or else those that fit, and never marked. */
export function consul(records) {
  return ({ name, type, room }) => {
    records.push(records.shift());
    const answers = records.filter((record) => record.type === type).slice(0, room === 512 ? 3 : room / 24);
    // It leaves no room for the EDNS record.
    while (encodingLength({ questions: [{ name, type }], answers }) > room) answers.pop();
    return { answers };
  };
}

/**
 * A DNS server on loopback. `server.answer` is given `{ id, name, type, transport, edns, room }`, and returns the fields of
 * a reply, a list of several, or nothing for silence. `server.queries` lists what it was given.
 */
export async function mockDns(answer, { host = '127.0.0.1', tcp = true } = {}) {
  const server = { answer, queries: [] };
  const repliesTo = ({ id, questions, additionals: [opt] }, transport) => {
    const room = transport === 'tcp' ? 65_535 : (opt?.udpPayloadSize ?? 512);
    const query = { id, name: questions[0].name, type: questions[0].type, transport, edns: opt !== undefined, room };
    server.queries.push(query);
    const usual = { type: 'response', id, questions, additionals: opt ? [opt] : [] };
    return [server.answer(query) ?? []].flat().map((fields) => ({ ...usual, ...fields }));
  };
  for (let tries = 1; ; tries++) {
    const udp = createSocket(isIPv6(host) ? 'udp6' : 'udp4').on('message', (message, from) => {
      for (const reply of repliesTo(decode(message), 'udp')) {
        udp.send(encode(reply).subarray(0, reply.cutAt), from.port, from.address);
      }
    });
    const listener = createServer({ noDelay: true }, (socket) => {
      socket.on('error', () => {});
      if (!tcp) return socket.resetAndDestroy();
      socket.once('data', (message) => {
        for (const bytes of repliesTo(streamDecode(message), 'tcp').map(streamEncode)) {
          socket.write(bytes.subarray(0, 1), () => socket.write(bytes.subarray(1)));
        }
      });
    });
    onTestFinished(() => {
      listener.close();
      udp.close();
    });
    await once(listener.listen(0, host), 'listening');
    const { port } = listener.address();
    try {
      await once(udp.bind(port, host), 'listening');
      return Object.assign(server, { host, port, address: isIPv6(host) ? `[${host}]:${port}` : `${host}:${port}` });
    } catch (error) {
      // The port was free for TCP only.
      if (tries === 5) throw error;
    }
  }
}
