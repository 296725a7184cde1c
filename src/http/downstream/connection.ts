import type { LimitsConfig } from '../../config/types.ts';
import type { ReplayBudget } from '../../forward/body.ts';
import type { ClientSocket } from './client-socket.ts';
import type { DownstreamExchange } from './exchange.ts';

/** What a server's connections share. */
export interface DownstreamDeps {
  /** Is called once for each request, and must not throw. */
  readonly handler: (exchange: DownstreamExchange) => void;
  readonly budget: ReplayBudget;
  limits: LimitsConfig;
  /** Whether the sender of this `x-ringhop-forwarded` may open a link. */
  mayLink(forwarded: string): boolean;
  /** Takes a connection over once it has been upgraded to a link. */
  serveLink(client: ClientSocket): void;
  /** The node is draining, so each response is the last of its connection. */
  keepAliveDisabled: boolean;
  /** The time of the last timeout check: exact enough for timeouts, and free to read. */
  now: number;
}

/** One timer calls `checkTimeouts` on all of them, which is far cheaper than a timer for each request. */
export interface DownstreamConnection {
  checkTimeouts(): void;
  /** Closes it now if it is idle, or else after its requests. */
  closeWhenIdle(): void;
}
