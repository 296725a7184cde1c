/** The part of a lease or a promise that its holder counts on. The rest is for clocks that differ, and late timers. */
export const TRUSTED_PART = 0.9;

/** How often a lease is renewed. A renewal can then meet two silent endpoints and still reach the third in time. */
export function renewalInterval(ttl: number): number {
  return Math.min(Math.max(ttl, 1000) / 5, 2000);
}

/** How long one endpoint of a store, or one peer, may be silent. */
export function answerTimeout(ttl: number): number {
  return Math.ceil(Math.min(Math.max(ttl / 4, 500), 5000));
}
