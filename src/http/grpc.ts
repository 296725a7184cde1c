import type { RinghopError } from '../common/errors.ts';

const INTERNAL = 13;
const UNAVAILABLE = 14;
/** By ringhop's HTTP status; anything else is UNAVAILABLE. */
const STATUSES: Readonly<Record<number, number>> = {
  400: 3,
  403: 7,
  404: 12,
  408: 4,
  413: 8,
  429: 8,
  431: 8,
  499: 1,
  500: 13,
  501: 12,
  504: 4,
  508: 13,
};
/** By HTTP/2 error code, as in "gRPC over HTTP2"; anything else is INTERNAL. */
const RESET_STATUSES: Readonly<Record<number, number>> = {
  7: UNAVAILABLE, // REFUSED_STREAM
  8: 1, // CANCEL is CANCELLED
  11: 8, // ENHANCE_YOUR_CALM is RESOURCE_EXHAUSTED
  12: 7, // INADEQUATE_SECURITY is PERMISSION_DENIED
};
const UNIT_MS: Readonly<Record<string, number>> = { H: 3_600_000, M: 60_000, S: 1000, m: 1, u: 1e-3, n: 1e-6 };

/** End a stream whose key has moved, with the status on which clients retry. */
export const MOVED_TRAILERS = ['grpc-status', `${UNAVAILABLE}`, 'grpc-message', 'the key has moved: call again'];

/** The cause of a fault when a service has reset a request's HTTP/2 stream, and its connection is still there. */
export class StreamReset extends Error {
  readonly grpcStatus: number;

  static withCode(http2Code: number): StreamReset {
    return new StreamReset(`the HTTP/2 stream was reset with code ${http2Code}`, RESET_STATUSES[http2Code] ?? INTERNAL);
  }

  constructor(message: string, grpcStatus: number) {
    super(message);
    this.grpcStatus = grpcStatus;
  }
}

function grpcStatusOf({ status, code, cause }: RinghopError): number {
  if (code === 'failed_after_send' && cause instanceof StreamReset) return cause.grpcStatus;
  return STATUSES[status] ?? UNAVAILABLE;
}

/** The HTTP/2 code for a gRPC call that fails inside a message, where no trailers fit. Undefined is INTERNAL_ERROR. */
export function resetCodeOf(error: RinghopError): number | undefined {
  const status = grpcStatusOf(error);
  // REFUSED_STREAM would say that the call has not run.
  if (status === UNAVAILABLE) return undefined;
  const code = Object.keys(RESET_STATUSES).find((each) => RESET_STATUSES[Number(each)] === status);
  return code === undefined ? undefined : Number(code);
}

/** One of ringhop's own errors as `grpc-status` and a percent-encoded `grpc-message`. */
export function grpcTrailersOf(error: RinghopError): string[] {
  const { code, message } = error;
  const text = Buffer.from(`ringhop ${code}: ${message}`).toString('latin1');
  const encoded = text.replace(/[^ -$&-~]/g, (byte) => `%${byte.charCodeAt(0).toString(16).padStart(2, '0')}`);
  return ['grpc-status', `${grpcStatusOf(error)}`, 'grpc-message', encoded];
}

/** A `grpc-timeout` in milliseconds. Undefined if it is absent or malformed. */
export function parseGrpcTimeout(value: string | undefined): number | undefined {
  const [, digits, unit] = /^(\d{1,8})([HMSmun])$/.exec(value ?? '') ?? [];
  return unit === undefined ? undefined : Number(digits) * (UNIT_MS[unit] as number);
}
