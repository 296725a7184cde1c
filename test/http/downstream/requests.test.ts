import { describe, expect, test } from 'vitest';
import { freeAddress, startNode } from '../../support/nodes.ts';
import { TOPOLOGIES } from '../topologies.ts';
import { ask, CHUNKED, CLOSE, expectProblem, head, lines, recordingService, statuses } from '../wire.ts';

describe.each(TOPOLOGIES)('a request through %s', (_, start) => {
  async function setUp(config) {
    const { seen, service } = await recordingService();
    const path = await start(service, config);
    const arrived = async (text) => {
      expect(statuses(await ask(path.address, text))).toEqual([200]);
      return seen.at(-1);
    };
    return { ...path, seen, arrived };
  }

  test('keeps its target and its Host, byte for byte', async () => {
    const { arrived } = await setUp();
    for (const target of ['//a/%2F/%252F/../x?u=//x&b=%zz', '/?', '/a;b=c/./%7e\\|{}^"', '/caf%c3%A9?%ff']) {
      expect((await arrived(head(`GET ${target}`, CLOSE))).url).toBe(target);
      expect((await arrived(`${head(`PUT ${target}`, CHUNKED, CLOSE)}0\r\n\r\n`)).url).toBe(target);
    }
    for (const host of ['ExAmple.TEST.:0080', '[::1]:80', 'a_b', '']) {
      expect((await arrived(lines('GET / HTTP/1.1', `Host: ${host}`, 'X-Key: k', CLOSE))).fields.host).toEqual([host]);
    }
  });

  test('is refused where the service could read another key from its path', async () => {
    const { address, arrived, seen } = await setUp({ routes: [{ path: '/rooms/:id/*', key: 'param:id' }] });
    for (const target of ['/rooms/7/../8', '/rooms/7/%2e%2E/8', '/rooms/7/..%2F8', '/rooms/7\\..\\8']) {
      expectProblem(await ask(address, head(`GET ${target}`, CLOSE)), 400, 'bad_key');
    }
    expect(seen).toEqual([]);
    expect((await arrived(head('GET /rooms/%2537/a/../b', CLOSE))).url).toBe('/rooms/%2537/a/../b');
  });

  test('keeps the case, order, repeats and bytes of its fields', async () => {
    const { arrived } = await setUp();
    const fields = [
      'X-b',
      'caf\xc3\xa9 \xff\x80',
      'cookie',
      'a=1',
      'X-Empty',
      '',
      'COOKIE',
      'b=2',
      '__proto__',
      'a\tb',
    ];
    const written = fields.flatMap((name, i) => (i % 2 ? [] : `${name}: ${fields[i + 1]}`));
    for (const text of [head('GET /', ...written, CLOSE), `${head('POST /', ...written, CHUNKED, CLOSE)}0\r\n\r\n`]) {
      const { rawHeaders } = await arrived(text);
      expect(rawHeaders.slice(rawHeaders.indexOf('X-b')).slice(0, fields.length)).toEqual(fields);
    }
  });

  test('loses its hop-by-hop fields, and those that Connection names', async () => {
    const { arrived } = await setUp();
    const hop = ['Keep-Alive: 5', 'TE: gzip', 'Proxy-Connection: x', 'Proxy-Authorization: x', 'Upgrade: x', 'X-A: 1'];
    const named = ['Connection: x-A ,, host', 'Connection: content-length, X-B, close', 'x-b: 2', 'X-C: 3'];
    const { fields, body } = await arrived(`${head('POST /', ...hop, ...named, 'Content-Length: 2')}hi`);
    for (const field of [...hop, 'x-b:']) expect(fields).not.toHaveProperty(field.split(':')[0].toLowerCase());
    expect(fields).toMatchObject({ connection: ['keep-alive'], host: ['example.test'], 'x-c': ['3'] });
    expect(body).toBe('hi');
  });

  const CLAIMS = ['X-Forwarded-For: 192.0.2.1', 'X-Forwarded-For: 192.0.2.2', 'X-Forwarded-Proto: https'];
  const originOf = ({ fields }) => ['for', 'proto', 'host'].flatMap((name) => fields[`x-forwarded-${name}`]);

  test('gets X-Forwarded-For, -Proto and -Host once, whatever it claims', async () => {
    const { arrived } = await setUp({ front: { trustedProxies: ['192.0.2.0/24'] } });
    for (const claims of [[], [...CLAIMS, 'X-Forwarded-Host: other.test']]) {
      expect(originOf(await arrived(head('GET /', ...claims, CLOSE)))).toEqual(['127.0.0.1', 'http', 'example.test']);
    }
  });

  test('is believed about them when it comes from a trusted proxy', async () => {
    const { arrived } = await setUp({ trustedProxies: ['127.0.0.0/8'] });
    const request = await arrived(head('GET /', ...CLAIMS, 'X-Forwarded-Host: other.test', CLOSE));
    expect(originOf(request)).toEqual(['192.0.2.1, 192.0.2.2, 127.0.0.1', 'https', 'other.test']);
  });

  test("cannot set ringhop's own fields", async () => {
    const { arrived } = await setUp();
    const own = ['shard', 'epoch', 'owner', 'fault'].map((name) => `x-ringhop-${name}`);
    const { fields } = await arrived(head('GET /', ...own.map((name) => `${name}: 1`), CLOSE));
    expect(Object.keys(fields).filter((name) => own.includes(name))).toEqual([]);
  });

  test('gains a Via entry at each hop, with the version received', async () => {
    const { arrived, hops } = await setUp();
    const { fields } = await arrived(lines('GET / HTTP/1.0', 'X-Key: k', 'Via: 1.1 edge'));
    expect(fields.via).toEqual(['1.1 edge', '1.0 ringhop', '1.1 ringhop'].slice(0, hops + 1));
    expect(fields.host).toHaveLength(1);
  });

  test('in absolute form arrives in origin form, with the host of its target', async () => {
    const { arrived } = await setUp();
    for (const [request, url] of [
      ['GET http://Other.test:81//a/../b?c', '//a/../b?c'],
      ['GET HTTPS://Other.test:81', '/'],
      ['GET http://Other.test:81?q', '/?q'],
      ['OPTIONS http://Other.test:81', '*'],
    ]) {
      expect(await arrived(head(request, CLOSE))).toMatchObject({ url, fields: { host: ['Other.test:81'] } });
    }
  });

  test('keeps its method, and a body with any method', async () => {
    const { arrived } = await setUp();
    expect(await arrived(head('OPTIONS *', CLOSE))).toMatchObject({ method: 'OPTIONS', url: '*' });
    for (const method of ['GET', 'HEAD', 'DELETE', 'PATCH', 'PROPFIND', 'PURGE']) {
      expect(await arrived(`${head(`${method} /`, 'Content-Length: 2', CLOSE)}hi`)).toMatchObject({
        method,
        body: 'hi',
      });
      expect((await arrived(`${head(`${method} /`, CHUNKED, CLOSE)}2;a=b\r\nhi\r\n0\r\n\r\n`)).body).toBe('hi');
    }
    expect((await arrived(head('GET /', 'Content-Length: 0', CLOSE))).fields['content-length']).toEqual(['0']);
  });

  test('counts Max-Forwards down for OPTIONS and TRACE only', async () => {
    const { address, arrived, seen, hops } = await setUp();
    expect(statuses(await ask(address, head('OPTIONS *', `Max-Forwards: ${hops - 1}`, CLOSE)))).toEqual([200]);
    expectProblem(await ask(address, head('TRACE /', `Max-Forwards: ${hops - 1}`, CLOSE)), 501, 'not_implemented');
    expect(seen).toEqual([]);
    for (const [method, left] of Object.entries({ OPTIONS: 5 - hops, TRACE: 5 - hops, GET: 5 })) {
      expect((await arrived(head(`${method} /`, 'Max-Forwards: 5', CLOSE))).fields['max-forwards']).toEqual([
        `${left}`,
      ]);
    }
  });

  test.each(['header:x-key', 'json:/id'])(
    'keeps its trailers, but for those a head could not pass (%s)',
    async (key) => {
      const { arrived } = await setUp({ routes: [{ key }] });
      const barred = ['X-Forwarded-For: 192.0.2.1', 'x-ringhop-epoch: 9', 'Host: other.test', 'Keep-Alive: 5'];
      const body = `8\r\n{"id":7}\r\n${lines('0', 'X-Sum: \xe9', ...barred)}`;
      const request = await arrived(head('POST /', CHUNKED, 'Trailer: X-Sum', CLOSE) + body);
      expect(request).toMatchObject({ body: '{"id":7}', trailers: ['X-Sum', '\xe9'], fields: { trailer: ['X-Sum'] } });
    },
  );

  test('is refused, and its connection closed, when its head or its framing is in doubt', async () => {
    const { address, seen } = await setUp();
    const post = (...fields) => `${head('POST /', ...fields)}0\r\n\r\n`;
    for (const [text, status = 400] of [
      [post('Content-Length: 5', CHUNKED)],
      [post(CHUNKED, 'Content-Length: 5')],
      [post('Content-Length: 5', 'Content-Length: 6')],
      [post('Content-Length: 5, 5')],
      [post('Content-Length: +5')],
      [post('Content-Length: 0x5')],
      [post('Content-Length:')],
      [post('Content-Length: 9007199254740993')],
      [post('Content-Length : 5')],
      [post('Transfer-Encoding: identity')],
      [post('Transfer-Encoding:')],
      [post('Transfer-Encoding:', 'Content-Length: 5')],
      [post('Transfer-Encoding: chunked, gzip')],
      [post('Transfer-Encoding: xchunked')],
      [post(CHUNKED, CHUNKED)],
      [post('Transfer-Encoding:', ' chunked')],
      [post('Transfer-Encoding: gzip, chunked'), 501],
      [`${lines('POST / HTTP/1.0', 'X-Key: k', 'Connection: keep-alive', CHUNKED)}0\r\n\r\n`],
      [head('GET /', 'X-A: 1', ' folded')],
      [head('GET /', 'X-A: 1\nX-B: 2')],
      [head('GET /', 'X-A: 1\rX-B: 2')],
      [head('GET /', 'X-A: \0')],
      [head('GET /', 'Host: other.test')],
      [lines('GET / HTTP/1.1', 'X-Key: k')],
      [lines('GET / HTTP/1.1', 'X-Key: k', 'Host: a.test b.test')],
      [lines('GET / HTTP/1.1', 'X-Key: k', 'Host: a.test/b')],
      [lines('GET / HTTP/1.1', 'X-Key: k', 'Host: user@a.test')],
      [lines('GET / HTTP/2.0', 'X-Key: k', 'Host: a.test')],
      [lines('GET /')],
      [head('GET *')],
      [head('GET a/b')],
      [head('GET /a b')],
      [head('GET ftp://a.test/')],
      [head('GET http://user@a.test/')],
      [head('CONNECT example.test:443'), 501],
    ]) {
      const answer = await ask(address, text + head('GET /behind'));
      expect(statuses(answer), JSON.stringify(text)).toEqual([status]);
      expectProblem(answer, status, status === 400 ? 'bad_request' : 'not_implemented');
    }
    expect(seen).toEqual([]);
  });

  test('with a broken chunk never arrives whole', async () => {
    const { address, seen, arrived } = await setUp();
    for (const chunks of [
      '2\r\nhiXX0\r\n\r\n',
      'g\r\n',
      '2\nhi\n0\n\n',
      '-1\r\n',
      `${'f'.repeat(17)}\r\n`,
      '0\r\na\r\n',
    ]) {
      await arrived(head('GET /', CLOSE));
      expectProblem(await ask(address, head('POST /', CHUNKED) + chunks + head('GET /behind')), 400, 'bad_request');
    }
    expect(seen.filter(({ method, url, whole }) => url !== '/' || (method === 'POST' && whole))).toEqual([]);
  });
});

test('gateways that point at each other answer 508', async () => {
  const listen = await freeAddress();
  const other = await startNode({ membership: { static: [listen] } });
  await startNode({ listen, membership: { static: [other.address] } });
  expectProblem(await ask(listen, head('GET /', CLOSE)), 508, 'loop');
});
