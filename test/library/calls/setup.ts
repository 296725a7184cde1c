import { CallClient } from '../../../src/library/calls/client.ts';
import { Admission } from '../../../src/policies/admission.ts';
import { HotKeys } from '../../../src/telemetry/hot-keys.ts';
import { setup as setupPolicies } from '../../policies/setup.ts';

/** A CallClient on a fake clock and a fake transport. */
export function setup(forward, options) {
  const rig = setupPolicies(forward, options);
  const { forwarder, events, clock, config } = rig;
  const admission = new Admission({ events, clock });
  admission.configure(config.limits);
  const hotKeys = new HotKeys(5, clock);
  admission.hotKeys = hotKeys;
  const client = new CallClient({
    forwarder,
    events,
    clock,
    admission,
    ready: async () => {},
    config: () => config,
    ring: () => rig.ring,
  });
  /** Runs the clock until the call is over, and gives its result or its error. */
  async function outcome(call) {
    let over = false;
    const result = call
      .catch((error) => error)
      .finally(() => {
        over = true;
      });
    do await new Promise(setImmediate);
    while (!over && clock.step());
    return result;
  }
  return Object.assign(rig, { client, admission, hotKeys, outcome });
}
