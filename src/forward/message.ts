import { Readable } from 'node:stream';
import { RinghopError } from '../errors.ts';
import type { Member } from '../ring/member.ts';
import { Body, type ReplayBudget } from './body.ts';
import type { Dispatch, Handle } from './sink.ts';
import type { OutboundRequest, RawHeaders } from './transport.ts';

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

export function toWire(message: Message, budget: ReplayBudget): Omit<OutboundRequest, 'keys' | 'policy' | 'timeout'> {
  const headers: string[] = [];
  let length: number | undefined;
  for (const [name, value] of Object.entries(message.headers ?? {})) {
    if (value === undefined) continue;
    if (name.toLowerCase() === 'content-length') length = Number(value);
    if (!FRAMING.test(name)) for (const each of [value].flat()) headers.push(name, String(each));
  }
  const { body } = message;
  return {
    method: message.method?.toUpperCase() ?? (body === undefined ? 'GET' : 'POST'),
    target: (message.path ?? '/').replace(/[^!-~]+/gu, encodeURIComponent),
    headers,
    body:
      body === undefined ? undefined : new Body(body instanceof Readable ? body : Buffer.from(body), length, budget),
  };
}

export function toReplyHeaders(raw: RawHeaders): ReplyHeaders {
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

/** Sends a request and reads its whole reply, of up to `limit` bytes. */
export function fetchReply(
  dispatch: Dispatch,
  request: OutboundRequest,
  limit: number,
  signal?: AbortSignal,
): Promise<Reply> {
  let handle: Handle | undefined;
  const cancel = (): void => handle?.cancel();
  return new Promise<Reply>((resolve, reject) => {
    if (signal?.aborted) throw new RinghopError('cancelled', 'the request was cancelled', { cause: signal.reason });
    const chunks: Buffer[] = [];
    let size = 0;
    let head: Pick<Reply, 'status' | 'headers' | 'member'>;
    handle = dispatch(request, {
      onHead(status, _reason, headers, member) {
        head = { status, headers: toReplyHeaders(headers), member };
      },
      onData(chunk) {
        size += chunk.length;
        if (size <= limit) chunks.push(chunk);
        else {
          const details = { mayHaveRun: true, member: head.member.name };
          reject(new RinghopError('reply_too_large', `the reply is larger than ${limit} bytes`, details));
          cancel();
        }
        return true;
      },
      onEnd: (trailers, attempts) =>
        resolve({ ...head, body: Buffer.concat(chunks), trailers: toReplyHeaders(trailers), attempts }),
      onError: reject,
    });
    if (signal?.aborted) cancel();
    else signal?.addEventListener('abort', cancel);
  }).finally(() => {
    signal?.removeEventListener('abort', cancel);
    request.body?.release();
  });
}
