import { type Message, methodOf, type Reply } from '../../forward/message.ts';
import type { KeyInput } from '../../ring/key.ts';

/** What an interceptor sees of a call of any kind. */
export interface InterceptedRequest {
  readonly key: KeyInput | readonly KeyInput[] | undefined;
  readonly method: string;
  readonly path: string;
  readonly headers: NonNullable<Message['headers']>;
}

/** A `forward`, a `replicate` or one part of a `scatter`, as an interceptor sees it. */
export interface ForwardRequest extends InterceptedRequest {
  readonly body: Message['body'];
}

/** Runs around a request and its retries. It may change the request or the result, or answer without `next`. */
export type ForwardInterceptor<Result = Reply> = (
  request: ForwardRequest,
  next: (request: ForwardRequest) => Promise<Result>,
) => Promise<Result>;

/** An interceptor that fits every kind of call, because it leaves the body and the result as they are. */
export type AnyInterceptor = <Request extends InterceptedRequest, Result>(
  request: Request,
  next: (request: Request) => Promise<Result>,
) => Promise<Result>;

/** @internal Fills in the defaults, so that an interceptor sees what will be sent. */
export function toForwardRequest(key: ForwardRequest['key'], message: Message): ForwardRequest {
  const { path = '/', headers = {}, body } = message;
  return { key, method: methodOf(message), path, headers, body };
}

/** @internal Throws a TypeError for anything but a list of functions. */
export function checkInterceptors(interceptors: unknown = []): void {
  if (!Array.isArray(interceptors) || interceptors.some((each) => typeof each !== 'function')) {
    throw new TypeError('interceptors must be a list of functions, such as [(request, next) => next(request)]');
  }
}

/** @internal Runs `send` inside the interceptors, the first outermost. */
export async function intercept<Request, Result>(
  interceptors: readonly ((request: Request, next: typeof send) => Promise<Result>)[] | undefined,
  first: Request,
  send: (request: Request) => Promise<Result>,
): Promise<Result> {
  if (interceptors === undefined) return send(first);
  checkInterceptors(interceptors);
  const from = async (index: number, request: Request): Promise<Result> => {
    const interceptor = interceptors[index];
    if (interceptor === undefined) return send(request);
    return interceptor(request, (changed = request) => from(index + 1, changed));
  };
  return from(0, first);
}
