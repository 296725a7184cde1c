/** What a node emits about lingering. `keys` counts shards on a ring with `shards`. */
export interface LingerEvents {
  /** Sent when more keys have begun to linger at a member, and with 0 when the last has moved. */
  lingering: { readonly ring: string; readonly member: string; readonly keys: number };
  /** That many keys were in use, and moved because no more may linger. */
  lingerLimit: { readonly ring: string; readonly keys: number };
}
