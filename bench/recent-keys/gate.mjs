import { systemClock } from '../../dist/common/clock.js';
import { Gate } from '../../dist/ownership/gate/request-holding-gate.js';
import { allPositionsOf } from '../../dist/ownership/handoff/controller.js';
import { Ring } from '../../dist/ring/ring.js';
import { timed, times } from '../lib/stats.mjs';

const SPEC = { algorithm: 'ketama' };
// No key expires during a run.
const IDLE = 3_600_000;
// Only moves read these, and nothing moves here.
const HANDOFF = { timeout: 0, queue: 0, streamGrace: 0 };
const LISTENER = {
  admit() {},
  refuse(reason) {
    throw new Error(`the gate refused a request: ${reason}`);
  },
};

const member = (index) => ({ name: `m${index}`, address: `127.0.0.1:${8000 + index}`, weight: 1, labels: {} });

/** A gateway's gate with `linger`, which admits every key. `limit` is `limits.recentKeys`. */
export function openGate({ members, limit }) {
  const ring = Ring.build(SPEC, times(members, member));
  let inUse;
  const report = (answer) => {
    inUse = answer.inUse;
  };
  const gate = new Gate({ role: 'gateway', clock: systemClock, options: HANDOFF, report });
  gate.use.configure(IDLE, limit);
  gate.setRing(ring, 0);
  gate.command({ type: 'grant', generation: 0, ranges: allPositionsOf(ring).pairs });
  let used = 0;

  function useNewKey() {
    const key = `key-${used++}`;
    gate.enter(key, ring.lookup(key).name, LISTENER).leave();
  }

  return {
    useNewKey,
    /** Uses that many new keys. Gives the milliseconds that the slowest took. */
    slowestOf(count) {
      let slowest = 0;
      for (let done = 0; done < count; done++) slowest = Math.max(slowest, timed(useNewKey));
      return slowest;
    },
    /** Slightly fewer than were used, since keys with one hash share an entry. */
    recentKeys: () => Array.from(gate.use.recent.positions(systemClock.now())).length,
    forgotten: () => gate.use.forgotten,
    /** Asks which keys in use one more member would take. */
    surveyJoin() {
      gate.command({ type: 'survey', id: 1, next: { spec: SPEC, members: times(members + 1, member) }, holds: false });
      if (inUse.recent.length === 0) throw new Error('the survey found no key in use');
    },
  };
}
