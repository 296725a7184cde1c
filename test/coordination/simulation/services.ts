import { rangesIn } from '../../ownership/simulation/invariant-checker.ts';
import { SessionChecker } from '../../ownership/simulation/sessions.ts';

/** One way between a gateway and a service. An ended request is given 25 ms to be noticed. */
const LONGEST_TRIP = 5;

/** The plain services, which note every promise that is broken as they see it. */
export class SimulatedServices {
  #sim;
  /** By key: what is open on it, who has ever been given it, and who has its state. */
  #keys;
  #runs = new Set();
  #sessions;

  constructor(sim) {
    this.#sim = sim;
    this.#sessions = sim.linger && new SessionChecker(sim);
    this.#keys = new Map(sim.keys.map((key) => [key, { runs: new Set(), owners: new Set() }]));
  }

  sawRing(ring) {
    for (const [key, { owners }] of this.#keys) owners.add(ring.lookup(key)?.address);
    this.#sim.spaces.add(ring.space);
  }

  hasMoved(key) {
    return this.#keys.get(key).owners.size > 1;
  }

  /** What is open where the ring does not have it. */
  strays(ring) {
    return [...this.#runs].filter(({ key, address }) => ring.lookup(key)?.address !== address);
  }

  send(gateway, thread, attempt) {
    const { clock, upTo } = this.#sim;
    const { job } = attempt.request;
    const headers = attempt.extraHeaders ?? [];
    const epoch = Number(headers[headers.indexOf('x-ringhop-epoch') + 1]);
    const run = { key: job.key, address: attempt.member.address, gateway, sentAt: clock.now(), epoch, closed: false };
    const answer = (step) => thread.post(upTo(LONGEST_TRIP), () => run.closed || step());
    attempt.onSent?.();
    attempt.sent = true;
    clock.after(upTo(LONGEST_TRIP), () => {
      if (run.closed || !gateway.isUp) return;
      this.#begin(run, job);
      if (job.stream) return answer(() => attempt.onHead(200, 'OK', []));
      clock.after(job.duration, () => {
        this.#end(run);
        answer(() => {
          attempt.onHead(200, 'OK', []);
          attempt.onEnd([]);
        });
      });
    });
    const close = () => {
      run.closed = true;
      // The service notices later, but only an end that ringhop has caused is waited for.
      if (job.hungUp) this.#end(run);
      else clock.after(upTo(LONGEST_TRIP), () => this.#end(run));
    };
    return { close, resume() {} };
  }

  disconnect(gateway) {
    for (const run of this.#runs) if (run.gateway === gateway) this.#end(run);
  }

  hook(gateway, name, member, change) {
    const sim = this.#sim;
    const ring = gateway.coordinator.assignment && gateway.ring;
    return new Promise((resolve, reject) => {
      if (sim.chance(0.03)) return gateway.thread.post(sim.upTo(20), reject);
      sim.log(name, gateway.name, member.address, change);
      sim.counts.hooks++;
      const ranges = rangesIn(change);
      const endings = [...this.#keys].map(([key, state]) =>
        name === 'acquire'
          ? this.#acquire(
              key,
              state,
              member.address,
              change.epoch,
              ranges.has(ring.position(key)) && ring.position(key),
            )
          : this.#release(key, state, member.address, change.epoch, ranges),
      );
      sim.clock.after(sim.upTo(80), () => {
        for (const end of endings) end?.();
        gateway.thread.run(resolve);
      });
    });
  }

  #acquire(key, state, address, epoch, position) {
    if (position === false) return undefined;
    const { loaded } = state;
    if (loaded?.address === address && loaded.epoch === epoch) {
      this.#repeated(`acquire of ${key} at ${address}`);
      return () => Object.assign(loaded, { ready: true });
    }
    if (loaded) this.#outOfOrder(`${address} acquires ${key} before ${loaded.address} has released it`);
    const loading = { address, position, epoch, ready: false };
    state.loaded = loading;
    return () => Object.assign(loading, { ready: true });
  }

  #release(key, state, address, epoch, ranges) {
    const { loaded } = state;
    // A repeat may come after the service has acquired the same position of another space, under a higher epoch.
    if (loaded?.address !== address || !ranges.has(loaded.position) || epoch < loaded.epoch) return undefined;
    if (epoch !== loaded.epoch) this.#outOfOrder(`${key} is released under ${epoch}, not ${loaded.epoch}`);
    if (this.#openOn(state).length > 0) this.#outOfOrder(`${address} releases ${key} while it is in use`);
    loaded.ready = false;
    return () => state.loaded === loaded && Object.assign(state, { loaded: undefined });
  }

  #begin(run, job) {
    const sim = this.#sim;
    const { key, address, epoch } = run;
    const state = this.#keys.get(key);
    sim.log('begin', key, address, run.gateway.name, epoch, job.stream ? 'stream' : '');
    sim.counts.served++;
    if (++job.runs > 1) sim.addViolation('double run', `${key} at ${address}`);
    for (const other of this.#openOn(state)) {
      if (other.address !== address) sim.addViolation('overlap', `${key} at ${other.address} and ${address}`);
    }
    const { last, loaded } = state;
    const changesHands = last !== undefined && last.address !== address;
    if (changesHands) sim.counts.handovers++;
    // Where positions cannot be compared, a key that stays gets a new epoch too, which gateways take up one by one.
    const least = changesHands ? state.highest + 1 : sim.keepsEpochs ? state.highest : state.floor;
    if (!(epoch >= (least ?? 1))) sim.addViolation('epoch', `${key} at ${address} has ${epoch} after ${state.highest}`);
    if (changesHands) state.floor = least;
    if (sim.hooks && !(loaded?.address === address && loaded.ready && loaded.epoch === epoch)) {
      this.#outOfOrder(`${address} serves ${key} under ${epoch} without its state`);
    }
    Object.assign(state, { last: run, highest: Math.max(state.highest ?? 0, epoch) });
    run.endUse = this.#sessions?.begin(key, address, (...violation) => sim.addViolation(...violation));
    state.runs.add(run);
    this.#runs.add(run);
  }

  #end(run) {
    if (!this.#runs.delete(run)) return;
    this.#sim.log('end', run.key, run.address, run.gateway.name);
    run.endUse?.();
    this.#keys.get(run.key).runs.delete(run);
  }

  /** No proxy can close the connections of a process that has been paused for most of its lease. */
  #openOn({ runs }) {
    const { clock, ttl } = this.#sim;
    const isFrozen = ({ gateway, sentAt }) =>
      sentAt <= gateway.pausedAt && Math.min(clock.now(), gateway.resumesAt) - gateway.pausedAt > ttl / 2;
    return [...runs].filter((run) => !isFrozen(run) && !this.#isTakenForGone(run.gateway));
  }

  /** The limit that docs/outages.md names: it drains without the store, and a newcomer it never knew met its closed port. */
  #isTakenForGone({ name, endpoint, store, coordinator }) {
    if (endpoint.port !== 'closed' || !(store.requestsCut || store.repliesCut)) return false;
    const { gateways, leader } = JSON.parse(this.#sim.store.assignment.text).assignment;
    const has = (list, id) => list.some((gateway) => gateway.id === id);
    return !has(gateways, name) && !has(coordinator.assignment.gateways, leader);
  }

  #outOfOrder(what) {
    // A hook that times out is gone on without.
    if (!this.#sim.faults.includes('stuck')) this.#sim.addViolation('hook order', what);
  }

  #repeated(what) {
    this.#sim.counts.repeatedHooks++;
    if (this.#sim.planned) this.#sim.addViolation('repeat', what);
  }
}
