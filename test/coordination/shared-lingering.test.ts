import { expect, test } from 'vitest';
import { SharedLingering } from '../../src/coordination/shared-lingering.ts';
import { buildRings } from '../../src/membership/build-rings.ts';
import { FakeClock } from '../support/fake-clock.ts';

test.each([
  [2, true],
  [undefined, false],
])('beside a gateway whose lease says that it reads %s, a leader lets keys linger: %s', (reads, lingers) => {
  const rings = { default: { algorithm: 'ketama', ownership: 'exclusive' } };
  const lingering = new SharedLingering({
    clock: new FakeClock(),
    network: { id: 'leader', serve() {} },
    answers: { watch() {} },
    follower: { view: { records: new Map([['other', { reads }]]) } },
    settings: () => ({ linger: new Map([['default', { idle: 1000, max: 2000 }]]) }),
  });
  const assignment = { leader: 'leader', gateways: [{ id: 'leader' }, { id: 'other' }], rings };
  lingering.update({ assignment, built: { rings: buildRings(rings, []) } }, true);
  expect(lingering.isInUse).toBe(lingers);
});
