import { FORWARD_NAMES } from '../../config/blocks/forward.ts';
import type { ForwardInput, RouteConfig } from '../../config/types.ts';
import type { Message } from '../../forward/message.ts';
import type { ForwardInterceptor } from './interceptors.ts';
import type { ParentRequest } from './parent.ts';

/** Where a call goes, and any keys of that ring's `forward` settings to change for this call alone. */
export interface RingOptions extends ForwardInput {
  /** Default: `default`. */
  ring?: string;
  /** The request that this call is made for. The call takes its request id and its time left, and ends with it. */
  parent?: ParentRequest;
}

/** The options of `forward`. */
export interface ForwardOptions extends Message, RingOptions {
  /** How a request without a key chooses its member. Default: `roundRobin`. */
  spread?: RouteConfig['spread'];
  /** The first is the outermost. */
  interceptors?: readonly ForwardInterceptor[];
}

/** @internal Undefined if the options change nothing. */
export function overridesOf(options: ForwardInput): ForwardInput | undefined {
  const given = FORWARD_NAMES.filter((name) => options[name] !== undefined);
  return given.length === 0 ? undefined : Object.fromEntries(given.map((name) => [name, options[name]]));
}
