/** A process, and where it takes messages. `id` is random, and new with every process. */
export interface NodeAddress {
  readonly id: string;
  readonly address: string;
}

/** The body of a message or an answer: JSON that its reader has yet to check. */
export type MessageFields = Readonly<Record<string, unknown>>;

/** What came of a message. `gone`: the connection was refused, or another process answered at that address. */
export type NodeAnswer = { readonly fields: MessageFields } | { readonly failure: string; readonly gone: boolean };

/** `promise` is for outage mode, and `progress` and `linger` are for moves between coordinated gateways. */
export type NodeTopic = 'promise' | 'progress' | 'linger';

/** Carries messages between the processes that a store lists: over HTTP in a node, and in memory in the simulation. */
export interface NodeNetwork {
  /** This process's. */
  readonly id: string;
  /** Resolves within `timeout` ms, and never rejects. An answer is from that very process, to this very message. */
  call(to: NodeAddress, topic: NodeTopic, fields: MessageFields, timeout: number): Promise<NodeAnswer>;
  /** `answer` is given only messages that are meant for this process. It throws to refuse one. */
  serve(
    topic: NodeTopic,
    answer: (fromId: string, fields: MessageFields) => MessageFields | Promise<MessageFields>,
  ): void;
}
