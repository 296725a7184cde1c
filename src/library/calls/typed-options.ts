import type { Message, Reply } from '../../forward/message.ts';
import type { KeyInput } from '../../ring/key.ts';
import type { RingOptions } from './options.ts';
import type { StandardSchema } from './standard-schema.ts';

/** A typed call's reply had a 2xx status. */
export interface CallSuccess<Value = unknown> {
  readonly ok: true;
  /** The reply's JSON, as the `response` schema gave it. Undefined for an empty body. */
  readonly value: Value;
  readonly reply: Reply;
}

/** The application answered a typed call with a status other than 2xx. */
export interface CallFailure<Failure = unknown> {
  readonly ok: false;
  /** The reply's JSON, or its text if it is not JSON, as the `error` schema gave it. */
  readonly error: Failure;
  readonly status: number;
  readonly reply: Reply;
}

/** What the application said. When it said nothing, the call rejects with a RinghopError instead. */
export type CallResult<Value = unknown, Failure = unknown> = CallSuccess<Value> | CallFailure<Failure>;

/** A typed call as an interceptor sees it. */
export interface CallRequest {
  readonly key: KeyInput;
  readonly method: string;
  readonly path: string;
  readonly headers: NonNullable<Message['headers']>;
  /** Not yet checked. */
  readonly input: unknown;
}

/** Runs around a whole call, retries included. It may change the request or the result, or answer without `next`. */
export type Interceptor = <Value, Failure>(
  request: CallRequest,
  next: (request: CallRequest) => Promise<CallResult<Value, Failure>>,
) => Promise<CallResult<Value, Failure>>;

/** The options of `call`. The method defaults to POST with an `input`, and GET without. */
export interface CallOptions<Input = unknown, Value = unknown, Failure = unknown>
  extends Omit<Message, 'body'>,
    RingOptions {
  /** Sent as JSON. */
  input?: NoInfer<Input>;
  /** Checks `input`; its output is what is sent. A mismatch rejects with `bad_request`. */
  request?: StandardSchema<Input, unknown>;
  /** Checks a 2xx reply. A mismatch rejects with `invalid_reply`. */
  response?: StandardSchema<unknown, Value>;
  /** Checks any other reply. A mismatch rejects with `invalid_reply`. */
  error?: StandardSchema<unknown, Failure>;
  /**
   * Says which application errors mean that the call should be made again, whatever its method. The `retry`
   * schedule, the retry budget and `timeout` apply; when they run out, the last error is the result.
   */
  retryOn?: (error: NoInfer<Failure>, reply: Reply) => boolean;
  /** The first is the outermost. */
  interceptors?: readonly Interceptor[];
}
