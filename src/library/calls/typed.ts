import { ERROR_CODES, type ErrorCode, messageOf, RinghopError } from '../../common/errors.ts';
import { pause } from '../../common/waiting.ts';
import type { Message, Reply } from '../../forward/message.ts';
import { retryDelay } from '../../forward/policy.ts';
import type { KeyInput } from '../../ring/key.ts';
import type { Call } from './call.ts';
import type { RingOptions } from './options.ts';
import { type StandardSchema, validate } from './standard-schema.ts';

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

/** @internal A typed call inside its interceptors. */
export async function callTyped<Input, Value, Failure>(
  call: Call,
  { key, method, path, headers: given, input }: CallRequest,
  options: CallOptions<Input, Value, Failure>,
): Promise<CallResult<Value, Failure>> {
  const { retryOn } = options;
  const { policy, policies, clock, lifetime } = call.deps;
  const checked = await lifetime.race(
    validate(options.request, input, (summary, issues) => {
      return new RinghopError('bad_request', `the input is not valid: ${summary}`, { extra: { issues } });
    }),
  );
  const body = toJson(checked);
  const headers = {
    accept: 'application/json',
    'content-type': body === undefined ? undefined : 'application/json',
    ...Object.fromEntries(Object.entries(given).map(([name, value]) => [name.toLowerCase(), value])),
  };
  const keys = call.admitAll([key], headers);

  for (let retries = 0; ; retries++) {
    const reply = await call.fetch(keys, { method, path, headers, body }).catch((error: unknown) => {
      if (retries === 0 || !(error instanceof RinghopError) || error.mayHaveRun) throw error;
      const { code, message, cause, member } = error;
      throw new RinghopError(code, message, { cause, member, mayHaveRun: true });
    });
    const result = await read(reply, options);
    if (result.ok || retries >= policy.retry.maxRetries || !retryOn?.(result.error, reply)) return result;
    const delay = retryDelay(policy.retry, retries, Math.random);
    if (delay >= call.timeLeft() || policies.budget?.spend() === false) return result;
    // An abort ends the pause early, and the next request reports it.
    await pause(clock, delay, lifetime.signal);
  }
}

function toJson(value: unknown): string | undefined {
  try {
    return JSON.stringify(value);
  } catch (cause) {
    throw new RinghopError('bad_request', `the input cannot be written as JSON: ${messageOf(cause)}`, { cause });
  }
}

async function read<Input, Value, Failure>(
  reply: Reply,
  options: CallOptions<Input, Value, Failure>,
): Promise<CallResult<Value, Failure>> {
  const { status } = reply;
  const ok = status >= 200 && status < 300;
  const details = { mayHaveRun: true, member: reply.member.name };
  const invalid = (summary: string, issues?: unknown) =>
    new RinghopError('invalid_reply', `the ${status} reply is not valid: ${summary}`, {
      ...details,
      extra: { status, issues },
    });
  const text = reply.body.toString();
  let json: unknown;
  try {
    json = text === '' ? undefined : JSON.parse(text);
  } catch {
    if (ok) throw invalid('it is not JSON');
    json = text;
  }
  if (ok) return { ok, value: await validate(options.response, json, invalid), reply };

  // The sidecar in front of the application answered, and not the application.
  const { code, detail } = (json ?? {}) as { code?: unknown; detail?: unknown };
  if (reply.headers['proxy-status'] !== undefined && typeof code === 'string' && Object.hasOwn(ERROR_CODES, code)) {
    const retryAfter = Number(reply.headers['retry-after']) || undefined;
    throw new RinghopError(code as ErrorCode, typeof detail === 'string' ? detail : code, { ...details, retryAfter });
  }
  return { ok, error: await validate(options.error, json, invalid), status, reply };
}
