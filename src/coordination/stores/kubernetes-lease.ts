import { createHash } from 'node:crypto';
import type { Clock } from '../../common/clock.ts';
import { SetupError } from '../../common/errors.ts';
import type { KubernetesClient } from '../../kubernetes/client.ts';
import { hasStatus } from '../../kubernetes/failures.ts';
import { type KubernetesObject, LEASES } from '../../kubernetes/resources.ts';
import type { StoreLease } from '../store.ts';

/** Its value is the store's name. */
export const STORE_LABEL = 'ringhop/coordination';
const RECORD = 'ringhop/record';

/** As the API server sends it. */
export interface LeaseObject extends KubernetesObject {
  readonly spec?: {
    readonly holderIdentity?: string;
    readonly leaseDurationSeconds?: number;
    readonly renewTime?: string;
  };
}

/** What a reader keeps of a Lease. */
export interface LeaseSummary {
  /** The lease's name in the store, which need not be one that Kubernetes takes. */
  readonly holder: string;
  readonly text: string;
  /** In ms. */
  readonly ttl: number;
  /** Differs after each renewal. It is its holder's time, and is never compared with the reader's. */
  readonly renewTime: string | undefined;
  readonly resourceVersion: string;
}

/** How the parts of one store reach the API server. */
export interface KubernetesStoreCalls {
  readonly call: KubernetesClient['call'];
  readonly clock: Clock;
  readonly signal: AbortSignal;
  /** The store's. */
  readonly name: string;
}

/** One that ringhop did not write has an empty record, and lapses at once. */
export function summarizeLease({ metadata, spec = {} }: LeaseObject): LeaseSummary {
  return {
    holder: spec.holderIdentity ?? metadata.name,
    text: metadata.annotations?.[RECORD] ?? '',
    ttl: (spec.leaseDurationSeconds ?? 0) * 1000,
    renewTime: spec.renewTime,
    resourceVersion: metadata.resourceVersion,
  };
}

/** A Lease as its holder sees it. It lapses by being deleted, so it is only ever patched: a PUT would bring it back. */
export class KubernetesLease implements StoreLease {
  readonly #deps: KubernetesStoreCalls;
  readonly #name: string;
  #renewedAt = 0;

  /** `ttl` is rounded up to whole seconds. */
  static async create(deps: KubernetesStoreCalls, holder: string, text: string, ttl: number): Promise<StoreLease> {
    const lease = new KubernetesLease(deps, holder);
    const body = {
      metadata: { name: lease.#name, labels: { [STORE_LABEL]: deps.name }, annotations: { [RECORD]: text } },
      spec: { holderIdentity: holder, leaseDurationSeconds: Math.ceil(ttl / 1000), renewTime: lease.#nextRenewTime() },
    };
    await deps.call('create', { resource: LEASES, body, signal: deps.signal }).catch(async (error) => {
      // A slow server may have made it all the same. No Lease expires while calls fail, so they would pile up.
      if (!(error instanceof SetupError)) await lease.release().catch(() => {});
      throw error;
    });
    return lease;
  }

  private constructor(deps: KubernetesStoreCalls, holder: string) {
    this.#deps = deps;
    this.#name = `${deps.name}-${createHash('sha256').update(holder).digest('hex').slice(0, 20)}`;
  }

  renew(): Promise<boolean> {
    return this.#change('patch', { spec: { renewTime: this.#nextRenewTime() } });
  }

  async update(text: string): Promise<void> {
    await this.#change('patch', { metadata: { annotations: { [RECORD]: text } } });
  }

  async release(): Promise<void> {
    await this.#change('delete', {});
  }

  /** False if the Lease is gone. */
  async #change(verb: 'patch' | 'delete', body: object): Promise<boolean> {
    const { call, signal } = this.#deps;
    try {
      await call(verb, { resource: LEASES, name: this.#name, body, signal });
      return true;
    } catch (error) {
      if (hasStatus(error, 404)) return false;
      throw error;
    }
  }

  /** Never the same twice, even if the clock is set back. The API wants six decimals. */
  #nextRenewTime(): string {
    this.#renewedAt = Math.max(Math.floor(this.#deps.clock.wall()), this.#renewedAt + 1);
    return new Date(this.#renewedAt).toISOString().replace('Z', '000Z');
  }
}
