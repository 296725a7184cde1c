// The whole public surface. Whatever is listed here has to keep working in every later release.

export { type ErrorCode, RinghopError, SetupError } from './common/errors.ts';
export type { ForwarderEvents } from './forward/events.ts';
export { Forwarder, type ForwarderOptions } from './forward/forwarder.ts';
export type { Message, Reply } from './forward/message.ts';
export type { Attempt, Fault, Flight, OutboundRequest, Transport } from './forward/transport.ts';
export { hasForwardedHeader, setForwardedHeader } from './http/forwarded.ts';
export type { HttpTransportOptions } from './http/upstream/options.ts';
export { HttpTransport } from './http/upstream/transport.ts';
export type { AnyInterceptor, ForwardInterceptor, ForwardRequest } from './library/calls/interceptors.ts';
export type { ForwardOptions, RingOptions } from './library/calls/options.ts';
export {
  type Copies,
  type Copy,
  QuorumError,
  type ReplicateOptions,
  type ReplicateResult,
} from './library/calls/replicate.ts';
export type { BuildPart, ScatterOptions, ScatterResult } from './library/calls/scatter.ts';
export type { SchemaIssue, SchemaResult, StandardSchema } from './library/calls/standard-schema.ts';
export type {
  CallFailure,
  CallOptions,
  CallRequest,
  CallResult,
  CallSuccess,
  Interceptor,
} from './library/calls/typed.ts';
export { createNode, type RinghopNode } from './library/node.ts';
export type { HandleOptions, NodeEvents, NodeOptions } from './library/options.ts';
export type { CustomSource, MemberEntry, MemberFeed } from './membership/custom-source.ts';
export type { MemberRecord, MemberStatus } from './membership/source.ts';
export type { GossipEvents } from './membership/swim/events.ts';
export { Gossip } from './membership/swim/gossip.ts';
export type { GossipOptions } from './membership/swim/options.ts';
export type { OwnershipChange } from './ownership/handoff/controller.ts';
export type { Hooks } from './ownership/handoff/hooks.ts';
export type { KeyInput } from './ring/key.ts';
export type { Member } from './ring/member.ts';
