import type { LimitsConfig } from '../../config/types.ts';
import type { ReplayBudget } from '../../forward/body.ts';
import type { ClientSocket } from './client-socket.ts';
import type { ExchangeHandler } from './exchange.ts';

/** What a listener's connections share. */
export interface DownstreamDeps {
  readonly handler: ExchangeHandler;
  readonly budget: ReplayBudget;
  limits: LimitsConfig;
  /** Whether the sender of this `x-ringhop-forwarded` may open a link. */
  mayLink(forwarded: string): boolean;
  /** Takes a connection over once it has been upgraded to a link. */
  serveLink(client: ClientSocket): void;
  /** Each answer asks its client to go elsewhere. */
  leaving: boolean;
  /** The time of the last patrol: exact enough for timeouts, and free to read. */
  now: number;
}

/** One timer visits all connections, which is far cheaper than a timer for each request. */
export interface DownstreamConnection {
  patrol(): void;
  /** Closes it now if it is idle, or else after its requests. */
  retire(): void;
}
