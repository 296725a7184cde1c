import { RangeSet } from '../../../src/ring/ranges.ts';
import { SessionChecker } from './sessions.ts';

export const rangesIn = (positions) => RangeSet.of(positions.ranges ?? positions.shards.map((shard) => [shard, shard]));

/** Watches from the services' side, and notes each broken promise as `kind: what happened`. */
export class InvariantChecker {
  violations = [];
  /** How often the interesting things happened, to show that the checks had something to check. */
  counts = {
    served: 0,
    held: 0,
    handovers: 0,
    movedStreams: 0,
    hooks: 0,
    cuts: 0,
    unmoved: 0,
    servedOnPromises: 0,
    lingered: 0,
    passedOn: 0,
  };
  #sim;
  #keys;
  #sessions;

  constructor(sim) {
    this.#sim = sim;
    this.#sessions = sim.linger && new SessionChecker(sim);
    this.#keys = new Map(sim.keys.map((key) => [key, { runs: new Set(), owners: new Set(), delays: [] }]));
  }

  addViolation(kind, what) {
    this.violations.push(`${kind}: ${what} at ${this.#sim.clock.now().toFixed(1)} ms`);
    this.#sim.log('VIOLATION', kind, what);
  }

  /** Every ring that any node has used. */
  sawRing(ring) {
    for (const [key, state] of this.#keys) {
      const owner = ring.lookup(key);
      state.owners.add(owner?.name);
      // The same name at a new address is another service, so that is a move too.
      if (state.address !== undefined && state.address !== owner?.address) state.owners.add(undefined);
      state.address = owner?.address;
    }
  }

  /** Its keys move, even if it is back before any node has seen it go. */
  leaves(name) {
    for (const { owners } of this.#keys.values()) if (owners.has(name)) owners.add(undefined);
  }

  delayed(job) {
    this.counts.held++;
    if (job.sentAt >= this.#sim.warmAt) this.#keys.get(job.key).delays.push(job);
  }

  /** Returns the function that ends the run. */
  begin(job, host, thread, epoch) {
    const { key } = job;
    const state = this.#keys.get(key);
    this.#sim.log('begin', key, host.id, epoch, job.stream ? 'stream' : '');
    this.counts.served++;
    if (host.source?.outage.mode === 'serving') this.counts.servedOnPromises++;
    if (++job.runs > 1) this.addViolation('double run', `${key} at ${host.id}`);
    for (const other of state.runs) {
      const mayOverlap = other.thread.dead || other.thread.paused || other.thread.pauses > other.pauses;
      if (other.host !== host && !mayOverlap) this.addViolation('overlap', `${key} at ${other.host.id} and ${host.id}`);
    }
    const changesHands = state.last !== undefined && state.last.host !== host;
    if (changesHands) this.counts.handovers++;
    if (this.#sim.fenced) this.#checkEpoch(state, changesHands, epoch, `${key} at ${host.id}`);
    if (this.#checksHooks && !(state.loaded?.host === host && state.loaded.ready)) {
      this.addViolation('hook order', `${host.id} serves ${key} without its state`);
    }
    const run = { job, host, thread, epoch, pauses: thread.pauses };
    state.last = run;
    state.runs.add(run);
    const endUse = this.#sessions?.begin(key, host, (...violation) => this.addViolation(...violation));
    return () => {
      endUse?.();
      this.#sim.log('end', key, host.id);
      state.runs.delete(run);
    };
  }

  /** Returns the function that ends the hook. */
  hook(name, host, change, ring) {
    this.counts.hooks++;
    if (!this.#checksHooks) return () => {};
    const ranges = rangesIn(change);
    const endings = [];
    for (const [key, state] of this.#keys) {
      const { loaded } = state;
      if (name === 'acquire') {
        const position = ring.position(key);
        if (!ranges.has(position)) continue;
        if (loaded)
          this.addViolation('hook order', `${host.id} acquires ${key} before ${loaded.host.id} has released it`);
        const loading = { host, position, ready: false };
        state.loaded = loading;
        endings.push(() => Object.assign(loading, { ready: true }));
      } else if (loaded?.host === host && ranges.has(loaded.position)) {
        if (!loaded.ready || state.runs.size > 0)
          this.addViolation('hook order', `${host.id} releases ${key} while in use`);
        loaded.ready = false;
        endings.push(() => Object.assign(state, { loaded: undefined }));
      }
    }
    return () => {
      for (const end of endings) end();
    };
  }

  /** Once the cluster has settled on `ring`, when only streams are left. */
  close(ring) {
    for (const [key, { runs, owners, delays }] of this.#keys) {
      for (const { host, thread } of runs) {
        if (!thread.dead && host.address !== ring.lookup(key).address)
          this.addViolation('stream', `${key} stays at ${host.id}`);
      }
      if (owners.size > 1 || !this.#sim.planned || this.#sim.startedOver) continue;
      this.counts.unmoved++;
      if (delays.length > 0) this.addViolation('delay', `${key} never moved, but waited from ${delays[0].sentAt} ms`);
    }
  }

  #checkEpoch(state, changesHands, epoch, where) {
    const { highest = 0 } = state;
    if (changesHands) state.floor = highest + 1;
    // Without fixed positions a key that stays gets a new epoch too, which its owner's workers take up one by one.
    const least = this.#sim.keepsPositions ? Math.max(highest, state.floor ?? 0) : (state.floor ?? 0);
    if (!(epoch >= least)) this.addViolation('epoch', `${where} has ${epoch} after ${highest}`);
    state.highest = Math.max(highest, epoch);
  }

  get #checksHooks() {
    return this.#sim.planned && this.#sim.hooks && this.#sim.hasRanges;
  }
}
