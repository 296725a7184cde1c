import { expect, test } from 'vitest';
import { parseConfig } from '../../src/config/parse.ts';
import { gatewayAddressOf } from '../../src/node/gateway-address.ts';

const LOOPBACK = { address: '127.0.0.1', family: 'IPv4', internal: true };
const LINK_LOCAL = { address: 'fe80::1', family: 'IPv6', internal: false, scopeid: 2 };
const IPV6 = { address: 'fd00::7', family: 'IPv6', internal: false, scopeid: 0 };
const IPV4 = { address: '10.0.0.7', family: 'IPv4', internal: false };

test.each([
  [{ listen: '127.0.0.1:0' }, '127.0.0.1:4000', [IPV4], '127.0.0.1:4000', '127.0.0.1:4000'],
  [{ listen: '0.0.0.0:80' }, '0.0.0.0:80', [IPV6, IPV4], '10.0.0.7:80', '10.0.0.7:80'],
  [{ listen: '0.0.0.0:80' }, '0.0.0.0:80', [IPV6], '127.0.0.1:80', '127.0.0.1:80'],
  [{ listen: '[::]:80', node: { name: 'g' } }, '[::]:80', [LINK_LOCAL, IPV6], 'g', '[fd00::7]:80'],
  [{ listen: '0.0.0.0:80', node: {} }, '0.0.0.0:80', [IPV4], '10.0.0.7:80', '10.0.0.7:80'],
  [
    { listen: '0.0.0.0:80', node: { advertise: 'g.internal:81' } },
    '0.0.0.0:80',
    [IPV4],
    'g.internal:81',
    'g.internal:81',
  ],
  [{ listen: 'unix:/run/g.sock' }, 'unix:/run/g.sock', [IPV4], 'unix:/run/g.sock', 'unix:/run/g.sock'],
])('a gateway with %j, bound to %s', (keys, bound, interfaces, name, address) => {
  const config = parseConfig({ membership: { static: ['h:1'] }, routes: [{ key: 'path' }], ...keys }, 'proxy');
  expect(gatewayAddressOf(config, bound, () => ({ lo: [LOOPBACK], eth0: interfaces }))).toEqual({ name, address });
});
