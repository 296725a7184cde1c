// The whole public surface. Whatever is listed here has to keep working in every later release.

export * from './calls/index.ts';
export { type ErrorCode, RinghopError, SetupError } from './errors.ts';
export type { ForwarderEvents } from './forward/events.ts';
export { Forwarder, type ForwarderOptions } from './forward/forwarder.ts';
export type { Message, Reply } from './forward/message.ts';
export type { Attempt, Fault, Flight, OutboundRequest, Transport } from './forward/transport.ts';
export { hasForwardedHeader, setForwardedHeader } from './http/forwarded.ts';
export { HttpTransport, type HttpTransportOptions } from './http/outbound/transport.ts';
export type { HandleOptions, NodeEvents, NodeOptions } from './library/options.ts';
export type { CustomSource, MemberEntry, MemberFeed } from './membership/custom.ts';
export type { MemberRecord, MemberStatus } from './membership/source.ts';
export type { GossipEvents } from './membership/swim/events.ts';
export { Gossip } from './membership/swim/gossip.ts';
export type { GossipOptions } from './membership/swim/options.ts';
export { createNode, type RinghopNode } from './node.ts';
export type { Hooks } from './ownership/hooks.ts';
export type { OwnershipChange } from './ownership/keeper.ts';
export type { KeyInput } from './ring/key.ts';
export type { Member } from './ring/member.ts';
