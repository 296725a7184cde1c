import { randomUUID } from 'node:crypto';
import { Emitter } from '../../dist/common/emitter.js';
import { Keyring } from '../../dist/common/keyring.js';
import { Coordinator } from '../../dist/coordination/coordinator.js';
import { ControllerRegistry } from '../../dist/ownership/handoff/controller-registry.js';
import { importFromTests } from '../lib/test-support.mjs';

const { FakeClock } = await importFromTests('support/fake-clock');
const { seededRandom } = await importFromTests('support/random');
const { SimulatedThread } = await importFromTests('ownership/simulation/thread');
const { SimulatedPeerNetwork } = await importFromTests('coordination/simulation/network');
const { SimulatedStore, SimulatedStoreServer } = await importFromTests('coordination/simulation/store');

const TTL = 5000;
const HANDOFF = { timeout: 10_000, queue: 10_000, streamGrace: 1000 };
const CHECKSUM = '0123456789abcdef';

const addressOf = (network, index, port) => `10.${network}.${index >> 8}.${index & 255}:${port}`;

/** Gateways with default settings and no traffic. A message takes 0.2 to 2 ms. */
export class SimulatedFleet {
  clock = new FakeClock();
  store = new SimulatedStoreServer(this.clock);
  #random = seededRandom(1);
  #delay = () => 0.2 + 1.8 * this.#random();
  #network = new SimulatedPeerNetwork(this.clock, this.#delay);
  #coordinators = [];
  #settings;
  #list = { members: [], silent: [] };
  #made = 0;

  constructor({ members, shards }) {
    this.#settings = {
      rings: { default: { algorithm: 'ketama', ownership: 'exclusive', ...(shards && { shards }) } },
      linger: new Map(),
      hasHooks: false,
      handoffTimeout: HANDOFF.timeout,
      checksums: { routes: CHECKSUM, hooks: CHECKSUM, members: CHECKSUM },
      keyring: new Keyring(['a secret for the simulation'], 'coordination'),
    };
    this.#list.members = Array.from({ length: members }, () => this.#newMember());
  }

  get assignmentBytes() {
    return this.store.assignment.text.length;
  }

  addGateways(count) {
    for (let added = 0; added < count; added++) this.#addGateway();
    return this.#settle();
  }

  addMember() {
    return this.#setMembers([...this.#list.members, this.#newMember()]);
  }

  async replaceMember() {
    await this.addMember();
    await this.#setMembers(this.#list.members.slice(1));
  }

  endOutage() {
    this.store.comeBack('stall');
    return this.#settle();
  }

  /** What was sent while `work` ran. */
  async count(work) {
    const counts = () => ({ ...this.store.traffic, ...this.#network.traffic });
    const before = counts();
    await work();
    const sent = Object.fromEntries(Object.entries(counts()).map(([name, total]) => [name, total - before[name]]));
    const bytes = { kbIn: sent.bytesIn, kbOut: sent.bytesOut, kbPeers: sent.bytes, kbAssignment: this.assignmentBytes };
    return { ...sent, ...Object.fromEntries(Object.entries(bytes).map(([name, size]) => [name, size / 1000])) };
  }

  async advance(ms) {
    const end = this.clock.now() + ms;
    do await new Promise(process.nextTick);
    while (this.clock.step(end));
    this.clock.time = end;
  }

  #newMember() {
    const index = this.#made++;
    const name = `rooms-${String(index).padStart(4, '0')}`;
    return { name, address: addressOf(1, index, 3000), weight: 1, labels: {}, status: 'alive' };
  }

  #setMembers(members) {
    this.#list = { members, silent: [] };
    for (const coordinator of this.#coordinators) coordinator.advance();
    return this.#settle();
  }

  #addGateway() {
    const clock = new SimulatedThread(this.clock);
    const address = addressOf(2, this.#coordinators.length, 8080);
    const events = new Emitter();
    const coordinated = { fenceTime: TTL, onBusy: () => coordinator.advance() };
    const controllers = new ControllerRegistry({ clock, events, coordinated });
    controllers.configure({ rings: this.#settings.rings, handoff: HANDOFF, membership: {} }, undefined, {});
    let generation = 0;
    const onView = ({ rings, records, moves }) =>
      controllers.setView(rings, { generation: ++generation, records }, moves);
    const coordinator = new Coordinator({
      ...{ kind: 'simulated', isShared: true, clock, events, controllers },
      store: new SimulatedStore({ server: this.store, clock: this.clock, thread: clock, ttl: TTL, delay: this.#delay }),
      network: this.#network.endpoint(randomUUID(), address, clock),
      self: { name: address, address, ttl: TTL, maxOutage: 300_000 },
      answers: { watch() {}, isDead: () => false },
      settings: () => this.#settings,
      list: () => this.#list,
      listener: { onView, onStatus() {}, onFatal: console.error, onWarning: console.error },
    });
    this.#coordinators.push(coordinator);
    void coordinator.start();
  }

  /** Until every gateway serves the list, and knows that all have the same version. */
  async #settle() {
    const isSettled = ({ assignment, status }) =>
      status.serving &&
      status.outage.mode === 'off' &&
      assignment.settled === assignment.changed &&
      assignment.members.length === this.#list.members.length &&
      status.gateways.length === this.#coordinators.length &&
      status.gateways.every(({ version, leased }) => leased && version === assignment.version);
    for (const end = this.clock.now() + 30_000; !this.#coordinators.every(isSettled); await this.advance(10)) {
      if (this.clock.now() > end) throw new Error('the gateways have not settled in 30 s');
    }
  }
}
