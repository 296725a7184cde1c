import type { Ask, Reply } from './messages.ts';

/** `refused`: nothing listens there, or no connection could be made. `fault`: anything else, worth another try. */
export type Outcome = Reply | 'refused' | 'fault';

export interface HandoffNetwork {
  /**
   * Calls `done` once, and never before it has returned. Returns a function that abandons the ask; `done` is ignored
   * from then on. A peer may take `LONGEST_POLL` to answer; the keeper abandons an ask that takes much longer.
   */
  send(address: string, ask: Ask, done: (outcome: Outcome) => void): () => void;
}

/** In ms. Well inside the idle timeouts of proxies and firewalls. */
export const LONGEST_POLL = 2000;
