export type { AnyInterceptor, ForwardInterceptor, ForwardRequest } from './interceptors.ts';
export type { ForwardOptions, RingOptions } from './options.ts';
export { type Copies, type Copy, QuorumError, type ReplicateOptions, type ReplicateResult } from './replicate.ts';
export type { BuildPart, ScatterOptions, ScatterResult } from './scatter.ts';
export type { SchemaIssue, SchemaResult, StandardSchema } from './standard-schema.ts';
export type { CallFailure, CallOptions, CallRequest, CallResult, CallSuccess, Interceptor } from './typed-options.ts';
