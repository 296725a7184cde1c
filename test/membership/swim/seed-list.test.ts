import { expect, test } from 'vitest';
import { SeedList } from '../../../src/membership/swim/seed-list.ts';
import { TimerGroup } from '../../../src/membership/swim/timer-group.ts';
import { FakeClock } from '../../support/fake-clock.ts';

test('a name that takes 5 s to resolve, as behind a silent DNS server, counts at a later refresh', async () => {
  const clock = new FakeClock();
  let lookups = 0;
  const resolve = () => new Promise((done) => clock.after(5000, done.bind(null, [`127.0.0.${++lookups}`])));
  const settings = { join: [{ host: 'peers.test', port: 7946 }] };
  const seeds = new SeedList({ settings, transport: { resolve }, timers: new TimerGroup(clock) });
  const seen = [];
  for (let n = 0; n < 4; n++) {
    await Promise.all([seeds.refresh(), clock.advanceAsync(3000)]);
    seen.push(seeds.addresses.join());
  }
  expect(seen).toEqual(['', '127.0.0.1:7946', '127.0.0.1:7946', '127.0.0.2:7946']);
});
