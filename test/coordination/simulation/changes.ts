import { SimulatedGateway } from './gateway.ts';

export const PLANNED_CHANGES = ['join', 'join', 'leave', 'leave', 'weight', 'relocate', 'respec', 'reload'];
export const GATEWAY_CHANGES = ['addGateway', 'drainGateway', 'drainLeader', 'replaceLeader'];

/** What may happen in a schedule. Each method is one change or fault, and every fault ends by itself. */
export class Changes {
  /** Those that are under way. */
  pending = 0;
  #sim;
  #members = 0;
  #outageEnd = Number.NEGATIVE_INFINITY;
  /** Those that are in force, each a function of two gateways. */
  #cuts = new Set();

  constructor(sim) {
    this.#sim = sim;
    sim.network.isCut = (from, to) => [...this.#cuts].some((cut) => cut(from.gateway, to.gateway));
  }

  newMember() {
    const name = `m${String(this.#members++).padStart(2, '0')}`;
    return { name, address: `${name}:1`, weight: 1, labels: {}, status: 'alive' };
  }

  join() {
    this.#setMembers([...this.#sim.members, this.newMember()]);
  }

  leave() {
    const { members, pick } = this.#sim;
    const leaver = pick(members);
    if (members.length > 1) this.#setMembers(members.filter((member) => member !== leaver));
  }

  weight() {
    this.#changeMember(({ weight }) => ({ weight: weight === 1 ? 3 : 1 }));
  }

  relocate() {
    this.#changeMember(() => ({ address: this.newMember().address }));
  }

  respec() {
    this.#sim.chooseSpec();
    this.#rollOut();
  }

  reload() {
    this.#rollOut();
  }

  addGateway(address) {
    const gateway = new SimulatedGateway(this.#sim, address);
    this.#sim.gateways.push(gateway);
    return gateway;
  }

  drainGateway(gateway = this.#any()) {
    if (this.#running().length < 2) return;
    this.#sim.log('drain', gateway.name);
    gateway.draining = true;
    gateway.thread.run(() => gateway.drain());
  }

  drainLeader() {
    this.drainGateway(this.#leader());
  }

  replaceLeader() {
    this.addGateway();
    this.drainLeader();
  }

  /** Its process dies, or its whole host. Another takes its place, at times at the same address. */
  crash() {
    const { chance, upTo, ttl } = this.#sim;
    const gateway = this.#victim();
    gateway.kill(chance(0.5) ? 'closed' : 'silent');
    this.#after(upTo(2 * ttl), () => this.addGateway(chance(0.5) ? gateway.address : undefined));
  }

  pause() {
    const { clock, upTo, ttl } = this.#sim;
    const gateway = this.#victim();
    const ms = upTo(3 * ttl);
    if (gateway.thread.paused) return;
    this.#sim.log('pause', gateway.name, ms);
    Object.assign(gateway, { pausedAt: clock.now(), resumesAt: clock.now() + ms });
    for (const thread of gateway.threads) thread.pause(ms);
    this.#after(ms, () => {});
  }

  cutStore(gateway = this.#victim(), ms = this.#sim.upTo(4 * this.#sim.ttl)) {
    const cut = this.#sim.pick([{ requestsCut: true }, { repliesCut: true }, { requestsCut: true, repliesCut: true }]);
    this.#sim.log('cut from the store', gateway.name, cut, ms);
    Object.assign(gateway.store, cut);
    this.#after(ms, () => gateway.store.heal());
  }

  /** One way or both, and from one peer or from all. */
  cutPeers(gateway = this.#victim(), ms = this.#sim.upTo(4 * this.#sim.ttl)) {
    const { chance, pick } = this.#sim;
    const only = chance(0.3) ? this.#any() : undefined;
    const ways = pick([['out'], ['in'], ['in', 'out']]);
    const links = (one, other) => one === gateway && (only ?? other) === other;
    this.#sim.log('cut from peers', gateway.name, only?.name, ways, ms);
    this.#cut(ms, (from, to) => (ways.includes('out') && links(from, to)) || (ways.includes('in') && links(to, from)));
  }

  /** From the store and from peers, while the members change. */
  isolate() {
    const { chance, upTo, ttl } = this.#sim;
    const [gateway, ms] = [this.#victim(), upTo(4 * ttl)];
    this.cutStore(gateway, ms);
    if (chance(0.5)) this.cutPeers(gateway, ms);
    else this.#cut(ms, (from, to) => from === gateway || to === gateway);
    this.#after(upTo(ttl), () => this.join());
  }

  outage(how = this.#sim.pick(['restart', 'stall'])) {
    const { clock, store, upTo, ttl, mayFail } = this.#sim;
    // As docs/outages.md says, requests may fail if the list has not caught up with the last outage.
    if (store.down || (!mayFail && clock.now() < this.#outageEnd + 2 * ttl)) return;
    const ms = upTo(4 * ttl);
    this.#outageEnd = clock.now() + ms;
    this.#sim.log('outage', how, ms);
    store.down = true;
    this.#after(ms, () => store.comeBack(how));
  }

  wipe() {
    this.outage('wipe');
  }

  /** Every gateway loses a store that is up, and a newcomer with another list finds no lease there. */
  newcomerAlone() {
    const { chance, upTo, ttl, maxOutage } = this.#sim;
    const old = this.#running();
    const ms = upTo(maxOutage + 3 * ttl);
    for (const gateway of old) this.cutStore(gateway, ms);
    if (chance(0.6)) this.#cut(ms, (from, to) => old.includes(from) !== old.includes(to));
    this.#after(upTo(2 * ttl), () => {
      this.join();
      this.addGateway();
    });
  }

  #running() {
    return this.#sim.gateways.filter(({ isUp, draining }) => isUp && !draining);
  }

  #any() {
    return this.#sim.pick(this.#running()) ?? this.addGateway();
  }

  #leader() {
    return this.#running().find(({ name, coordinator }) => coordinator.assignment?.leader === name) ?? this.#any();
  }

  #victim() {
    return this.#sim.chance(0.5) ? this.#leader() : this.#any();
  }

  #changeMember(change) {
    const { members, pick } = this.#sim;
    const changed = pick(members);
    this.#setMembers(members.map((member) => (member === changed ? { ...member, ...change(member) } : member)));
  }

  #setMembers(members) {
    this.#sim.log('members', members.map(({ address, weight }) => `${address}*${weight}`).join());
    this.#sim.members = members;
    this.#rollOut();
  }

  #rollOut() {
    const { gateways, upTo, rolloutTime } = this.#sim;
    for (const gateway of gateways) this.#after(upTo(rolloutTime), () => gateway.thread.run(() => gateway.reload()));
  }

  #cut(ms, isCut) {
    this.#cuts.add(isCut);
    this.#after(ms, () => this.#cuts.delete(isCut));
  }

  #after(ms, run) {
    this.pending++;
    this.#sim.clock.after(ms, () => {
      this.pending--;
      run();
    });
  }
}
