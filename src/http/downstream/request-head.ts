import { RinghopError } from '../../common/errors.ts';
import { fieldValues, removeFields, removeListedFields } from '../../common/fields.ts';
import { BY_SESSION, EPOCH, FAULT, FORWARDED, OWNER, PROBE, parseTimeLeft, SHARD, TIMEOUT } from '../forwarded.ts';

const ABSOLUTE_FORM = /^https?:\/\/([^/?#@\\]+)([/?].*)?$/i;
const GRPC = /^application\/grpc(?:$|[+;])/i;
const NOT_IN_HOST = /[\t /?#@\\]/;
const OUR_HOP = /(?:^|,)\s*[\w./]+ ringhop\b/g;
const PLAIN_CONNECTION = /^(?:keep-alive|close)$/i;

/** A request's fields, sorted in one pass into those that travel on and those that concern this hop. */
export class RequestHead {
  /** End-to-end fields, but for X-Forwarded-For, -Proto and -Host, and ringhop's own. */
  readonly headers: string[] = [];
  host: string | undefined = undefined;
  length: number | undefined = undefined;
  /** Transfer-Encoding. */
  coding: string | undefined = undefined;
  upgrade: string | undefined = undefined;
  expectsContinue = false;
  grpc = false;
  grpcTimeout: string | undefined = undefined;
  forwarded: string | undefined = undefined;
  /** Milliseconds that the sender will still wait. */
  timeLeft: number | undefined = undefined;
  forwardedFor: string | undefined = undefined;
  forwardedProto: string | undefined = undefined;
  forwardedHost: string | undefined = undefined;
  /** ringhop nodes passed so far. */
  hops = 0;
  probe = false;
  bySession = false;
  /** Why the request must be refused. */
  refusal: RinghopError | undefined = undefined;

  constructor(raw: readonly string[]) {
    let connection: string | undefined;
    for (let i = 0; i < raw.length; i += 2) {
      const name = raw[i] as string;
      const value = raw[i + 1] as string;
      const lower = name.toLowerCase();
      if (lower === 'connection') connection = joined(connection, value);
      else if (this.#read(lower, value)) this.headers.push(name, value);
    }
    if (connection === undefined || connection === 'keep-alive' || PLAIN_CONNECTION.test(connection)) return;
    // RFC 9110 §7.6.1. Host stays, or a client could make routing and the service disagree about it.
    removeListedFields(this.headers, connection, 'host');
  }

  get(lowerName: string): string | undefined {
    return fieldValues(this.headers, lowerName)[0];
  }

  remove(lowerName: string): void {
    removeFields(this.headers, lowerName);
  }

  /** Takes the host out of an absolute target, which RFC 9112 §3.2.2 puts before the Host field. */
  toOriginForm(method: string, target: string): string {
    if (target[0] === '/' || (target === '*' && method === 'OPTIONS')) return target;
    const [, host, rest = ''] = ABSOLUTE_FORM.exec(target) ?? [];
    if (host === undefined) {
      this.refuse('the request target is neither a path nor an http URL');
      return target;
    }
    this.remove('host');
    this.headers.unshift('Host', host);
    this.host = host;
    if (rest === '' && method === 'OPTIONS') return '*';
    return rest[0] === '/' ? rest : `/${rest}`;
  }

  refuse(message: string, code: 'bad_request' | 'not_implemented' | 'headers_too_large' = 'bad_request'): void {
    this.refusal ??= new RinghopError(code, message);
  }

  /** Notes what the field says, and returns whether it is forwarded. */
  #read(name: string, value: string): boolean {
    switch (name) {
      case 'host':
        if (this.host !== undefined) this.refuse('the request has two Host fields');
        // RFC 9112 §3.2, RFC 9113 §8.3.1.
        if (NOT_IN_HOST.test(value)) this.refuse('the Host field is not a host and a port');
        this.host = value;
        return true;
      case 'content-length':
        this.length = Number(value);
        if (!Number.isSafeInteger(this.length)) this.refuse('Content-Length is out of range');
        return false;
      case 'content-type':
        this.grpc = GRPC.test(value);
        return true;
      case 'transfer-encoding':
        this.coding = joined(this.coding, value);
        return false;
      case 'upgrade':
        this.upgrade = joined(this.upgrade, value);
        return false;
      case 'expect':
        this.expectsContinue = value.toLowerCase() === '100-continue';
        return true;
      case 'via':
        this.hops += value === '1.1 ringhop' ? 1 : (value.match(OUR_HOP)?.length ?? 0);
        return true;
      case 'grpc-timeout':
        this.grpcTimeout = value;
        return true;
      case 'keep-alive':
      case 'te':
      case 'http2-settings':
      case 'proxy-connection':
      case 'proxy-authorization':
        return false;
      default:
        return name.length < 15 || this.#readExtension(name, value);
    }
  }

  #readExtension(name: string, value: string): boolean {
    if (name === 'x-forwarded-for') this.forwardedFor = joined(this.forwardedFor, value);
    else if (name === 'x-forwarded-proto') this.forwardedProto = value;
    else if (name === 'x-forwarded-host') this.forwardedHost = value;
    else if (name === FORWARDED) this.forwarded = value;
    else if (name === TIMEOUT) this.timeLeft = parseTimeLeft(value);
    else if (name === PROBE) this.probe = true;
    else if (name === BY_SESSION) this.bySession = true;
    else return name !== SHARD && name !== EPOCH && name !== FAULT && name !== OWNER;
    return false;
  }
}

/** The error for a CONNECT request, in any HTTP version. */
export function connectRefusal(): RinghopError {
  return new RinghopError('not_implemented', 'ringhop is not a forward proxy');
}

/** Some services merge trailers into the head, so trailers lose the same fields as a head does, and Host. */
export function forwardableTrailers(raw: readonly string[]): readonly string[] {
  if (raw.length === 0) return raw;
  const trailers = new RequestHead(raw);
  trailers.remove('host');
  return trailers.headers;
}

function joined(earlier: string | undefined, value: string): string {
  return earlier === undefined ? value : `${earlier}, ${value}`;
}
