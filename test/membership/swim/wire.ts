import { encodeMessage } from '../../../src/membership/swim/codec.ts';
import { GOSSIP_DEFAULTS } from '../../../src/membership/swim/options.ts';
import { makeProfile } from '../../../src/membership/swim/profile.ts';

export const profileOf = (fields) =>
  makeProfile(
    {
      gossip: '127.0.0.1:7946',
      role: 'member',
      generation: 1,
      name: 'b',
      address: '127.0.0.1:8080',
      weight: 1,
      labels: {},
      ...fields,
    },
    GOSSIP_DEFAULTS.labelLimits,
  );

export const recordOf = (fields) => ({
  id: 7,
  incarnation: 0,
  state: 'alive',
  accuser: 0,
  certain: false,
  profile: profileOf(),
  ...fields,
});

export const plainMessage = (fields) =>
  encodeMessage({
    type: 'ping',
    joined: true,
    quiet: true,
    majority: true,
    from: 7,
    to: 0,
    counter: 1,
    seq: 1,
    checksum: 0,
    records: [],
    ...fields,
  });
