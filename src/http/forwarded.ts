import { type Clock, systemClock } from '../common/clock.ts';
import { Keyring } from '../common/keyring.ts';

/** Marks a request that a node has routed already. With a secret, it carries a proof. */
export const FORWARDED = 'x-ringhop-forwarded';
/** Milliseconds for which the sender will still wait. */
export const TIMEOUT = 'x-ringhop-timeout';
/** On a response: a node failed, in the way that it names, and the response is not the service's. */
export const FAULT = 'x-ringhop-fault';
/** On a response: the member that answered. */
export const OWNER = 'x-ringhop-owner';
/** Marks a health check. */
export const PROBE = 'x-ringhop-probe';
/** Tells the service the shard of the request's key. */
export const SHARD = 'x-ringhop-shard';
/** Tells the service the epoch under which it owns the key. */
export const EPOCH = 'x-ringhop-epoch';
/** The sender has chosen this member by the request's session, and has taken the tag off the session's id. */
export const BY_SESSION = 'x-ringhop-session';

const VERSION = 'v=1';
/** How far the clocks of two nodes may differ. */
const SKEW_MINUTES = 5;
/** Entries in each cache. A full one starts afresh. */
const CACHE_SIZE = 4096;
const LONGEST_VALUE = 512;

/** @internal Makes and checks the value of `x-ringhop-forwarded`. A proof is good for one recipient, for minutes. */
export class ForwardedProof {
  readonly hasSecret: boolean;
  readonly #keyring: Keyring;
  readonly #clock: Clock;
  readonly #signed = new Map<string, string>();
  #signedMinute = 0;
  readonly #verified = new Map<string, { readonly name: string; readonly minute: number }>();

  constructor(secrets: readonly string[], clock: Clock = systemClock) {
    this.hasSecret = secrets.length > 0;
    this.#keyring = new Keyring(secrets, 'forwarded');
    this.#clock = clock;
  }

  sign(recipientName: string): string {
    if (!this.hasSecret) return VERSION;
    const minute = this.#minute();
    if (minute !== this.#signedMinute || this.#signed.size > CACHE_SIZE) {
      this.#signed.clear();
      this.#signedMinute = minute;
    }
    let value = this.#signed.get(recipientName);
    if (value === undefined) {
      value = `${VERSION};t=${minute};mac=${this.#keyring.sign(claim(minute, recipientName))}`;
      this.#signed.set(recipientName, value);
    }
    return value;
  }

  verify(value: string, ownName: string): boolean {
    if (!this.hasSecret || value.length > LONGEST_VALUE) return false;
    const known = this.#verified.get(value);
    if (known?.name === ownName) return this.#isRecent(known.minute);

    const [version, ...parameters] = value.split(';').map((part) => part.trim());
    const parameter = (prefix: string) => parameters.find((each) => each.startsWith(prefix))?.slice(prefix.length);
    const minute = Number(parameter('t='));
    if (version !== VERSION || !this.#isRecent(minute)) return false;
    if (!this.#keyring.verify(claim(minute, ownName), parameter('mac=') ?? '')) return false;
    if (this.#verified.size >= CACHE_SIZE) this.#verified.clear();
    this.#verified.set(value, { name: ownName, minute });
    return true;
  }

  #minute(): number {
    return Math.floor(this.#clock.wall() / 60_000);
  }

  #isRecent(minute: number): boolean {
    return Math.abs(this.#minute() - minute) <= SKEW_MINUTES;
  }
}

function claim(minute: number, recipientName: string): string {
  return `${VERSION};${minute};${recipientName}`;
}

interface FetchHeaders {
  has(name: string): boolean;
  set(name: string, value: string): unknown;
}

type HeaderFields = FetchHeaders | Record<string, unknown>;

/** A plain object of headers, fetch `Headers`, or a request that has either as `headers`. */
export type HeaderCarrier = HeaderFields | { readonly headers: HeaderFields };

function fieldsOf(carrier: HeaderCarrier): HeaderFields {
  // In a plain object, `headers` may be a header of that name.
  const inner = (carrier as { headers?: unknown }).headers;
  return (typeof inner === 'object' && inner !== null && !Array.isArray(inner) ? inner : carrier) as HeaderFields;
}

function isFetchHeaders(fields: HeaderFields): fields is FetchHeaders {
  return typeof fields.has === 'function';
}

/** Whether a request says that it has been forwarded. This does not check its proof. */
export function hasForwardedHeader(headers: HeaderCarrier): boolean {
  const fields = fieldsOf(headers);
  if (isFetchHeaders(fields)) return fields.has(FORWARDED);
  return Object.keys(fields).some((name) => name.toLowerCase() === FORWARDED && fields[name] !== undefined);
}

/**
 * Marks a request as forwarded, without a proof, unless it is marked already. Returns its argument.
 *
 * @example
 * hasForwardedHeader(setForwardedHeader({ accept: 'application/json' })); // true
 */
export function setForwardedHeader<T extends HeaderCarrier>(headers: T): T {
  if (hasForwardedHeader(headers)) return headers;
  const fields = fieldsOf(headers);
  if (isFetchHeaders(fields)) fields.set(FORWARDED, VERSION);
  else fields[FORWARDED] = VERSION;
  return headers;
}

/** @internal The milliseconds in `x-ringhop-timeout`. Undefined for anything but a number. */
export function parseTimeLeft(value: string): number | undefined {
  return /^\d{1,15}$/.test(value) ? Number(value) : undefined;
}

const INVISIBLE = /[^!-~]/;

/** @internal A member's name as a header value: what is not visible ASCII is percent-encoded UTF-8. */
export function encodeName(name: string): string {
  if (!INVISIBLE.test(name)) return name;
  return name.replace(/[^!-~]+/g, (run) => Buffer.from(run).toString('hex').toUpperCase().replace(/../g, '%$&'));
}
