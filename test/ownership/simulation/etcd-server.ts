import { NOT_FOUND } from '../../../src/membership/etcd/client.ts';

const FIELDS = { MOD: 'mod_revision', CREATE: 'create_revision' };

/** As much of etcd's JSON API as a member uses, for one prefix. Keys and values stay in base64. */
export class SimulatedEtcdServer {
  /** `up`, `killed`, `wiped` (killed, and its data is gone) or `frozen`. */
  state = 'up';
  #sim;
  #revision = 1;
  #term = 1;
  #keys = new Map();
  /** The events of each revision. */
  #history = [];
  #leases = new Map();
  #nextLease = 1;
  #watches = new Set();
  /** Requests that reached it while it was frozen. */
  #backlog = [];

  constructor(sim) {
    this.#sim = sim;
  }

  stop(how) {
    this.#sim.log('etcd', how);
    this.state = how;
    if (how === 'frozen') return;
    for (const watch of this.#watches) watch.end();
    this.#watches.clear();
    if (how !== 'wiped') return;
    this.#revision = 1;
    this.#history = [];
    this.#keys.clear();
    this.#leases.clear();
  }

  /** After a restart every lease starts afresh. After a freeze those that ran out meanwhile lapse at once. */
  resume() {
    this.#sim.log('etcd', 'up');
    const wasFrozen = this.state === 'frozen';
    this.state = 'up';
    if (!wasFrozen) this.#term++;
    for (const id of [...this.#leases.keys()]) wasFrozen ? this.#lapseIfDue(id) : this.#renew(id);
    for (const run of this.#backlog.splice(0)) run();
  }

  /** `answer` gets a reply, or `{ error }` with a gRPC status or `refused`. */
  receive(path, body, answer) {
    if (this.state === 'frozen') this.#backlog.push(() => this.receive(path, body, answer));
    else if (this.state !== 'up') answer({ error: 'refused' });
    else answer({ ...this.#handle(path, body), header: { revision: `${this.#revision}`, raft_term: `${this.#term}` } });
  }

  /** `watch` has `send(events)` and `end()`. */
  addWatch(from, watch) {
    if (this.state !== 'up') return watch.end();
    for (const events of this.#history) if (Number(events[0].kv.mod_revision) >= from) watch.send(events);
    this.#watches.add(watch);
  }

  removeWatch(watch) {
    this.#watches.delete(watch);
  }

  #handle(path, body) {
    if (path === 'kv/range') return this.#range(body);
    if (path === 'kv/txn') return this.#txn(body);
    if (path === 'lease/revoke') return this.#revoke(body.ID);
    const id = body.ID ?? `${this.#nextLease++}`;
    if (path === 'lease/grant') this.#leases.set(id, { seconds: body.TTL });
    const seconds = this.#leases.get(id)?.seconds;
    if (path === 'lease/timetolive') return { grantedTTL: seconds };
    if (seconds !== undefined) this.#renew(id);
    return { ID: id, TTL: seconds };
  }

  #range({ key, range_end: end, min_mod_revision: since = 0 }) {
    const kvs = [...this.#keys.values()].filter((kv) => (end || kv.key === key) && +kv.mod_revision >= +since);
    return { kvs: kvs.length > 0 ? kvs : undefined, count: `${kvs.length}` };
  }

  #txn(txn) {
    const succeeded = this.#holds(txn);
    const steps = this.#stepsOf(txn);
    if (steps.some(({ request_put: put }) => put?.lease && !this.#leases.has(put.lease))) return { error: NOT_FOUND };
    this.#commit(steps);
    return {
      succeeded,
      responses: steps.map(({ request_range: range }) => ({ response_range: range && this.#range(range) })),
    };
  }

  #holds({ compare }) {
    return compare.every(
      (each) => (this.#keys.get(each.key)?.[FIELDS[each.target]] ?? '0') === each[FIELDS[each.target]],
    );
  }

  #stepsOf(txn) {
    const steps = (this.#holds(txn) ? txn.success : txn.failure) ?? [];
    return steps.flatMap((step) => (step.request_txn ? this.#stepsOf(step.request_txn) : step));
  }

  #commit(steps) {
    const revision = `${this.#revision + 1}`;
    const events = [];
    for (const { request_put: put, request_delete_range: removal } of steps) {
      if (put) {
        const created = this.#keys.get(put.key)?.create_revision ?? revision;
        const kv = { ...put, create_revision: created, mod_revision: revision };
        this.#keys.set(put.key, kv);
        events.push({ kv });
      } else if (removal && this.#keys.delete(removal.key)) {
        events.push({ type: 'DELETE', kv: { key: removal.key, mod_revision: revision } });
      }
    }
    if (events.length === 0) return;
    this.#revision++;
    this.#history.push(events);
    for (const { type = 'PUT', kv } of events)
      this.#sim.log('etcd', revision, type, atob(kv.key), atob(kv.value ?? ''));
    for (const watch of this.#watches) watch.send(events);
  }

  #renew(id) {
    const { clock } = this.#sim;
    const lease = this.#leases.get(id);
    lease.endsAt = clock.now() + lease.seconds * 1000;
    lease.timer?.cancel();
    lease.timer = clock.after(lease.seconds * 1000, () => this.#lapseIfDue(id));
  }

  #lapseIfDue(id) {
    if (this.state === 'up' && this.#sim.clock.now() >= this.#leases.get(id)?.endsAt) this.#revoke(id);
  }

  #revoke(id) {
    if (!this.#leases.delete(id)) return { error: NOT_FOUND };
    const leased = [...this.#keys.values()].filter(({ lease }) => lease === id);
    this.#commit(leased.map(({ key }) => ({ request_delete_range: { key } })));
    return {};
  }
}
