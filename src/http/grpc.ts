import type { RinghopError } from '../errors.ts';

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
const UNIT_MS: Readonly<Record<string, number>> = { H: 3_600_000, M: 60_000, S: 1000, m: 1, u: 1e-3, n: 1e-6 };

export const MOVED_TRAILERS = ['grpc-status', `${UNAVAILABLE}`, 'grpc-message', 'the key has moved: call again'];

export function grpcTrailersOf({ status, code, message }: RinghopError): string[] {
  const text = Buffer.from(`ringhop ${code}: ${message}`).toString('latin1');
  const encoded = text.replace(/[^ -$&-~]/g, (byte) => `%${byte.charCodeAt(0).toString(16).padStart(2, '0')}`);
  return ['grpc-status', `${STATUSES[status] ?? UNAVAILABLE}`, 'grpc-message', encoded];
}

/** In milliseconds. */
export function parseGrpcTimeout(value: string | undefined): number | undefined {
  const [, digits, unit] = /^(\d{1,8})([HMSmun])$/.exec(value ?? '') ?? [];
  return unit === undefined ? undefined : Number(digits) * (UNIT_MS[unit] as number);
}
