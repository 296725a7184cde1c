import { isDeepStrictEqual } from 'node:util';
import type { Clock } from '../common/clock.ts';
import { whenChanged } from '../common/when-changed.ts';
import type { NodeNetwork } from '../outage/network.ts';
import { OutageMode } from '../outage/outage-mode.ts';
import { TRUSTED_PART } from '../outage/timing.ts';
import { type Assignment, leaseNameOf, RESTORE_JUMP, type RegisteredGateway } from './assignment.ts';
import type { GatewaySettings } from './gateway-settings.ts';
import { OwnLease, type RenewedLease } from './own-lease.ts';
import { encodeLease, type LeaseRecord, LINGERING_FORMAT } from './records.ts';
import type { Store } from './store.ts';
import type { StoreView } from './store-view.ts';

/** `ttl` and `maxOutage` are in ms. */
export interface GatewayRegistrationDeps {
  readonly store: Store;
  readonly clock: Clock;
  readonly network: NodeNetwork;
  readonly self: Pick<RegisteredGateway, 'name' | 'address' | 'pod' | 'ttl' | 'maxOutage'>;
  settings(): GatewaySettings;
  /** Whether the gateway should hold a lease now. */
  wantsLease(): boolean;
  /** The last version that another gateway is known to have taken up. */
  versionOf(id: string): number | undefined;
  /** `validUntil` or `problem` may differ. */
  changed(): void;
}

type LeaseState = Pick<LeaseRecord, 'follows' | 'seen' | 'idle' | 'reachesNoMember' | 'resigned'>;

/** A gateway's place among the registered gateways, and the right to serve that it has by its lease or by promises. */
export class GatewayRegistration {
  readonly outage: OutageMode;
  readonly lease: OwnLease;
  readonly #deps: GatewayRegistrationDeps;
  #assignment: Assignment | undefined;
  #entry: RegisteredGateway | undefined;
  #view: StoreView | undefined;
  #state: LeaseState = { follows: '', seen: 0, idle: false, reachesNoMember: false, resigned: false };
  /** The last renewal that was counted. */
  #counted: RenewedLease | undefined;
  #validUntil = 0;

  constructor(deps: GatewayRegistrationDeps) {
    const { store, clock, network, self, settings, wantsLease, changed } = deps;
    const { id } = network;
    const { ttl, maxOutage } = self;
    const encode = whenChanged((serial: number, state: LeaseState, { rings, checksums, keyring }: GatewaySettings) =>
      encodeLease({
        id,
        ...self,
        serial,
        ...state,
        proof: keyring.sign(id),
        rings,
        checksums,
        reads: LINGERING_FORMAT,
      }),
    );
    const record = (serial: number) => (wantsLease() ? encode(serial, this.#state, settings()) : undefined);
    this.#deps = deps;
    this.lease = new OwnLease({ store, clock, id, ttl, record, changed });
    this.outage = new OutageMode({
      ...{ clock, network, ttl, maxOutage, changed },
      isGone: (peer) => store.isGone?.(peer),
      view: () => `${this.#version}`,
      isCurrent: (view) => Number(view) >= this.#version,
      onValidUntil: (validUntil) => {
        this.#validUntil = validUntil;
        changed();
      },
    });
  }

  get isListed(): boolean {
    return this.#entry !== undefined;
  }

  /** The `Clock.now()` until which this gateway may serve. */
  get validUntil(): number {
    return this.#entry ? this.#validUntil : 0;
  }

  /** Returns whether this gateway is on the list anew. */
  setAssignment(assignment: Assignment | undefined): boolean {
    const [last, lastEntry] = [this.#assignment, this.#entry];
    this.#assignment = assignment;
    this.#entry = assignment?.gateways.find(({ id }) => id === this.#deps.network.id);
    const isRejoining = this.isListed && (this.#entry?.since !== lastEntry?.since || assignment?.id !== last?.id);
    // Its peers have served without it, or a store has lost leases that their holders still count on.
    if (isRejoining || this.#version >= (last?.version ?? 0) + RESTORE_JUMP) this.#setPeers(false);
    return isRejoining;
  }

  /** Call after `setAssignment`, and for each new snapshot. */
  setView(view: StoreView | undefined): void {
    this.#view = view;
    this.#setPeers(true);
  }

  /** A renewal counts only once the assignment lists the gateway under that very lease. */
  countRenewal(): void {
    const { current } = this.lease;
    if (current === undefined || current === this.#counted || current.serial !== this.#entry?.serial) return;
    this.#counted = current;
    this.outage.renewed(current.requestedAt, current.requestedAt + TRUSTED_PART * this.#deps.self.ttl);
  }

  /** Says in the lease that the gates have the present version, and how this gateway stands. */
  report({ idle, reachesNoMember }: Pick<LeaseState, 'idle' | 'reachesNoMember'>): void {
    const state = { ...this.#state, follows: this.#assignment?.id ?? '', seen: this.#version, idle, reachesNoMember };
    if (!isDeepStrictEqual(state, this.#state)) this.#state = state;
  }

  /** From now on this gateway must take nobody off the list. Resolves once the peers that need to know have been told. */
  resign(): Promise<void> {
    this.#state = { ...this.#state, resigned: true };
    return this.outage.resign();
  }

  get #version(): number {
    return this.#assignment?.version ?? 0;
  }

  #setPeers(mayKnowUs: boolean): void {
    const { network, versionOf } = this.#deps;
    const [view, own, version] = [this.#view, this.#entry, this.#version];
    const others = this.#assignment?.gateways.filter(({ id }) => id !== network.id) ?? [];
    // A version that a peer has passed on may list leases that the last snapshot could not have.
    const isCurrent = view?.assignment?.version === version;
    const peers = others.map((peer) => ({
      ...peer,
      lease: leaseNameOf(peer),
      leased: !isCurrent || view.hasLease(peer),
      knowsUs: mayKnowUs && own !== undefined && Math.max(peer.since, versionOf(peer.id) ?? 0) >= own.since,
    }));
    this.outage.setPeers(peers, own !== undefined);
  }
}
