import type { PeerLocation } from '../outage/registered-peer.ts';

/** All that a store holds at one moment. Its values are text, which the store does not look into. */
export interface StoreSnapshot {
  /** Undefined until the first write. `token` differs after every write. */
  readonly assignment: { readonly text: string; readonly token: string } | undefined;
  /** The record of each lease that has not lapsed, by the lease's name. Never older than `assignment`. */
  readonly leases: ReadonlyMap<string, string>;
}

/** What a store tells its node. */
export interface StoreListener {
  /** For the first read and after changes, in their order. Several changes may come as one. */
  onSnapshot(snapshot: StoreSnapshot): void;
  /** The store cannot be read, and why. Null once it can again. */
  onProblem(problem: string | null): void;
  /** The store works, but there is something that its operator should know. */
  onWarning(warning: string): void;
  /** A store that was down at the start has since refused this node, as for a wrong password, before any snapshot. */
  onFatal(error: Error): void;
}

/** A record that the store drops unless it is renewed. Make one call at a time. Each rejects if it gets no answer. */
export interface StoreLease {
  /** True: the record stays for at least `ttl` from when this was called. False for good once any snapshot has lost it. */
  renew(): Promise<boolean>;
  /** Replaces the record. It does not renew the lease, and does nothing once that has lapsed. */
  update(text: string): Promise<void>;
  release(): Promise<void>;
}

/**
 * Where coordinated nodes keep their assignment and their leases. Agreement is the store's job. Every call ends within a
 * few seconds, and a SetupError means that trying again will not help.
 */
export interface Store {
  /** Names it in messages: `etcd prefix "/ringhop/"`, or a file's path in quotes. */
  readonly description: string;
  /** Reads the store, and goes on watching it. It does not wait for a store that is down. */
  start(listener: StoreListener): Promise<void>;
  /**
   * Replaces the assignment if its token is still `over`, where undefined means that there is none. Resolves with whether
   * it did. After a rejection, and after false, it may have been written all the same: the next snapshot tells.
   */
  write(text: string, over: string | undefined): Promise<boolean>;
  /** `name` is used only once, ever. The record stays for at least `ttl` from when this was called. */
  lease(name: string, text: string): Promise<StoreLease>;
  /** Where the store knows where nodes run: whether that one has certainly ended. Never rejects. */
  isGone?(node: PeerLocation): Promise<boolean>;
  /** Releases no lease. */
  close(): Promise<void>;
}
