import { block } from '../../settings/combinators.ts';
import { roundedAtLeast } from '../../settings/options.ts';
import { boolean, duration, integer, oneOf } from '../../settings/scalars.ts';
import { optional, type Parsed, preset, type Shape, type Written } from '../../settings/setting.ts';
import { clientTls } from './tls.ts';

/** What a member or a service speaks. */
export const httpVersion = oneOf('http1', 'http2');

/** Those that are options are HttpTransport's. */
export const upstreamSettings = {
  /** What members speak. */
  protocol: preset(httpVersion, 'http1'),
  /** TLS to members. */
  tls: optional(clientTls),
  /** How long connecting may take. */
  connectTimeout: preset(duration, '2s').asOption(roundedAtLeast(1)),
  /** How long an idle connection is kept. Keep it below the members' own. @remarks Less if its server says so. */
  idleTimeout: preset(duration, '4s').asOption(roundedAtLeast(1)),
  /** The most connections to each member. 0 is no limit. @remarks For each HTTP version; upgraded ones do not count. */
  connections: preset(integer(0), 0).asOption(roundedAtLeast(0)),
  /** With a `secret`, HTTP/1.1 connections to another ringhop node share sockets. */
  multiplex: preset(boolean, true),
};

/** `upstream` as it is written. */
export interface UpstreamInput extends Written<typeof upstreamSettings> {}
/** `upstream` once it is read. */
export interface UpstreamConfig extends Parsed<typeof upstreamSettings> {}
/** Connections to members. */
export const upstreamBlock: Shape<UpstreamConfig, UpstreamInput> = block(upstreamSettings);
