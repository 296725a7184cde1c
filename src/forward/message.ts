import { Readable } from 'node:stream';
import { RinghopError } from '../common/errors.ts';
import type { RawHeaders } from '../common/fields.ts';
import type { Member } from '../ring/member.ts';
import { Body, type ReplayBudget } from './body.ts';
import { explainAbort } from './call-lifetime.ts';
import type { RequestHandle, ResponseSink } from './dispatch.ts';
import { cancelledError } from './final-errors.ts';
import { type RawReply, ReplyCollector, type ReplyCollectorDeps } from './reply-collector.ts';
import type { OutboundRequest } from './transport.ts';

/** A request made by a program, as opposed to one passed on from a client. */
export interface Message {
  /** Default: POST with a body, GET without. */
  method?: string;
  /** Path and query. Default: `/`. */
  path?: string;
  headers?: Readonly<Record<string, string | readonly string[] | undefined>>;
  body?: string | Uint8Array | Readable;
  signal?: AbortSignal;
}

/** Names in lower case. Repeated fields are joined with commas, but for `set-cookie`, which is always a list. */
export type ReplyHeaders = Readonly<Record<string, string | string[]>>;

/** A member's whole response, of any status. */
export interface Reply {
  readonly status: number;
  readonly headers: ReplyHeaders;
  readonly body: Buffer;
  readonly trailers: ReplyHeaders;
  /** Who answered. */
  readonly member: Member;
  readonly attempts: number;
}

/** Framing is the transport's business. */
const FRAMING = /^(content-length|transfer-encoding|connection|keep-alive)$/i;

/** In upper case: the one given, else POST with a body and GET without. */
export function methodOf({ method, body }: Message): string {
  return method?.toUpperCase() ?? (body === undefined ? 'GET' : 'POST');
}

/** Throws a TypeError for a body of a kind that cannot be sent. */
export function toOutbound(
  message: Message,
  budget: ReplayBudget,
): Omit<OutboundRequest, 'keys' | 'policy' | 'timeout'> {
  const headers: string[] = [];
  let length: number | undefined;
  for (const [name, value] of Object.entries(message.headers ?? {})) {
    if (value === undefined) continue;
    if (name.toLowerCase() === 'content-length') length = Number(value);
    if (!FRAMING.test(name)) for (const each of [value].flat()) headers.push(name, String(each));
  }
  const { body } = message;
  if (!(body === undefined || typeof body === 'string' || body instanceof Uint8Array || body instanceof Readable)) {
    throw new TypeError('body must be a string, bytes or a Readable: for an object, use JSON.stringify');
  }
  // It may fail before anything reads it, as a missing file does. The first read finds that out.
  if (body instanceof Readable) body.on('error', () => {});
  return {
    method: methodOf(message),
    target: (message.path ?? '/').replace(/[^!-~]+/gu, encodeURIComponent),
    headers,
    body:
      body === undefined ? undefined : new Body(body instanceof Readable ? body : Buffer.from(body), length, budget),
  };
}

function toReplyHeaders(raw: RawHeaders): ReplyHeaders {
  const headers = new Map<string, string | string[]>();
  for (let i = 0; i < raw.length; i += 2) {
    const name = (raw[i] as string).toLowerCase();
    const value = raw[i + 1] as string;
    const earlier = headers.get(name);
    if (name === 'set-cookie') headers.set(name, [...(earlier ?? []), value]);
    else headers.set(name, earlier === undefined ? value : `${earlier}, ${value}`);
  }
  return Object.fromEntries(headers);
}

/** Turns raw fields into the maps that a program reads. */
export function toReply({ status, headers, body, trailers, member, attempts }: RawReply): Reply {
  return { status, headers: toReplyHeaders(headers), body, trailers: toReplyHeaders(trailers), member, attempts };
}

/** Runs what `start` begins until it settles or `signal` cancels it, and then releases the request's body. */
export function untilAborted<T>(
  request: OutboundRequest,
  signal: AbortSignal | undefined,
  start: (resolve: (value: T) => void, reject: (error: RinghopError) => void) => { cancel(): void },
): Promise<T> {
  let work: { cancel(): void } | undefined;
  const cancel = (): void => work?.cancel();
  return new Promise<T>((resolve, reject) => {
    if (signal?.aborted) throw explainAbort(cancelledError({ cause: signal.reason }), signal);
    work = start(resolve, (error) => reject(explainAbort(error, signal)));
    if (signal?.aborted) cancel();
    else signal?.addEventListener('abort', cancel);
  }).finally(() => {
    signal?.removeEventListener('abort', cancel);
    request.body?.release();
  });
}

/** Sends a request and reads its whole reply. */
export function fetchReply(
  request: OutboundRequest,
  send: (sink: ResponseSink) => RequestHandle,
  reading: ReplyCollectorDeps,
  signal?: AbortSignal,
): Promise<Reply> {
  return untilAborted<Reply>(request, signal, (resolve, reject) => {
    const collector = new ReplyCollector(reading, (end) =>
      end instanceof RinghopError ? reject(end) : resolve(toReply(end)),
    );
    collector.start(request, send);
    return collector;
  });
}
