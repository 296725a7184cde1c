import { hostname } from 'node:os';
import { expect, test } from 'vitest';
import { parseConfig } from '../../src/config/parse.ts';
import { warningsOf } from '../../src/config/warnings.ts';

const parsed = (kubernetes, more) =>
  parseConfig({ membership: { kubernetes }, routes: [{ key: 'header:x-key' }], ...more }, 'proxy');

test.each([
  [
    { selector: { b: 1, a: 'x' }, port: '8080' },
    { selector: 'a=x,b=1', port: 8080 },
  ],
  [
    { selector: ' app=rooms ', port: '9p', namespace: 'prod' },
    { selector: 'app=rooms', port: '9p', namespace: 'prod' },
  ],
])('the settings %j are read', (given, read) => {
  expect(parsed(given).membership.kubernetes).toEqual(read);
});

test.each([
  [{ selector: 'app: rooms', port: 80 }, /selector: "app: rooms" is not a label selector: write it like app=rooms/],
  [{ selector: 'app=rooms,', port: 80 }, /"" is not a label selector/],
  [{ selector: {}, port: 80 }, /selector: is empty/],
  [{ selector: 'a=b' }, /port: is missing/],
  [{ selector: 'a=b', port: 70000 }, /from 1 to 65535/],
  [{ selector: 'a=b', port: 'HTTP' }, /"HTTP" is not a port's number or name/],
  [{ selector: 'a=b', port: 80, namespace: 'a/b' }, /"a\/b" is not a name that Kubernetes takes/],
])('the settings %j are refused with the cause', (given, message) => {
  expect(() => parsed(given)).toThrow(message);
});

test('a sidecar on every interface must say where it is, and a ring placed by address gets a warning', () => {
  const pods = { selector: 'a=b', port: 80 };
  expect(() => parsed(pods, { listen: '[::]:80', node: { service: '127.0.0.1:1' } })).toThrow(
    /node.advertise: is missing.*"\[\$\{POD_IP\}\]:8080"/,
  );
  expect(warningsOf(parsed(pods, { rings: { default: { algorithm: 'nginx' } } }))).toEqual([
    expect.stringMatching(/algorithm: places members by address/),
  ]);
});

test("a member's name is by default that of its host, which is its pod's", () => {
  const config = parsed({ selector: 'a=b', port: 80 }, { node: { service: '127.0.0.1:1' } });
  expect(config.node.name).toBe(hostname().split('.')[0]);
});
