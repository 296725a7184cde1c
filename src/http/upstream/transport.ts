import { isDeepStrictEqual } from 'node:util';
import { parseAddress } from '../../common/address.ts';
import { upstreamSettings } from '../../config/blocks/upstream.ts';
import { type Attempt, type Flight, failAttempt, type Transport } from '../../forward/transport.ts';
import type { Member } from '../../ring/member.ts';
import { ForwardedProof } from '../forwarded.ts';
import type { LearnedBehavior } from './deps.ts';
import { Destination, type DestinationOptions } from './destination.ts';
import { tlsContextOf } from './dialer.ts';
import { IdleLimit } from './idle-limit.ts';
import { type HttpTransportOptions, type ServiceOptions, upstreamLimitsOf } from './options.ts';

/** The service's key among the addresses. A member may have the same address, and is spoken to differently. */
const SERVICE = Symbol('service');
/** Beyond this many addresses, what was learned first is forgotten. */
const MOST_LEARNED = 10_000;

interface ResolvedTransportOptions {
  /** What it was made from, to tell whether a reload changes anything. */
  readonly given: unknown;
  readonly members: DestinationOptions;
  readonly service: (DestinationOptions & { readonly address: string }) | undefined;
}

function checkDispatcher({ dispatcher, tls }: HttpTransportOptions): void {
  if (typeof dispatcher?.dispatch !== 'function') throw new TypeError('dispatcher must be an undici Dispatcher');
  // They would be ignored, and a connection that was meant to be checked against them would not be.
  if (Object.values(tls || {}).some((value) => value !== undefined)) {
    throw new TypeError('a dispatcher makes the connections, so give it the TLS settings: only `tls: {}` is allowed');
  }
}

const DEFAULT_PROTOCOL = upstreamSettings.protocol.fallback;

function resolveOptions(options: HttpTransportOptions): ResolvedTransportOptions {
  const { protocol = DEFAULT_PROTOCOL, tls, service, dispatcher, undici = false, multiplex = false } = options;
  const secrets = [options.secret ?? []].flat();
  if (secrets.includes('')) throw new TypeError('secret must not be empty');
  if (dispatcher !== undefined) checkDispatcher(options);
  const limits = upstreamLimitsOf(options);
  const optionsFor = ({ protocol = DEFAULT_PROTOCOL, tls }: Partial<ServiceOptions>, proof?: ForwardedProof) => {
    if (protocol !== 'http1' && protocol !== 'http2') throw new TypeError("protocol must be 'http1' or 'http2'");
    return { http2: protocol === 'http2', tlsContext: tlsContextOf(tls), limits, proof, dispatcher, undici, multiplex };
  };
  if (service !== undefined) parseAddress(service.address);
  return {
    given: structuredClone({ secrets, protocol, tls, limits, service, undici, multiplex }),
    members: optionsFor(options, new ForwardedProof(secrets)),
    service: service && { ...optionsFor(service), address: service.address },
  };
}

/**
 * Carries a Forwarder's attempts over HTTP/1.1 or HTTP/2, on connections that are opened as needed and kept.
 *
 * @example
 * const transport = new HttpTransport({ protocol: 'http2', connectTimeout: 500 });
 * await transport.close();
 */
export class HttpTransport implements Transport {
  /** @internal Called when a member refuses a request because it is draining. */
  onDraining: ((member: Member) => void) | undefined;
  #resolved: ResolvedTransportOptions;
  /** Where new attempts go. */
  readonly #current = new Map<string | typeof SERVICE, Destination>();
  /** Also has the destinations that are only finishing their requests. */
  readonly #all = new Set<Destination>();
  /** These outlast a destination, which ends with its last connection. */
  readonly #learned = new Map<string, LearnedBehavior>();
  readonly #suspended = new Set<string | typeof SERVICE>();
  #closed: Promise<void> | undefined;
  #onClosed: (() => void) | undefined;

  constructor(options: HttpTransportOptions = {}) {
    this.#resolved = resolveOptions(options);
  }

  send(attempt: Attempt): Flight {
    if (attempt.request.method === 'CONNECT')
      return failAttempt(attempt, 'unsendable', new Error('CONNECT is not carried'));
    const service = attempt.local ? this.#resolved.service : undefined;
    const key = service === undefined ? attempt.member.address : SERVICE;
    let destination = this.#current.get(key);
    if (destination === undefined) {
      if (this.#closed !== undefined) return failAttempt(attempt, 'unsendable', new Error('the transport is closed'));
      if (this.#suspended.has(key))
        return failAttempt(attempt, 'unreachable', new Error('the member is closing its port'));
      try {
        destination = this.#add(key, service?.address ?? attempt.member.address, service ?? this.#resolved.members);
      } catch (cause) {
        return failAttempt(attempt, 'unreachable', cause);
      }
    }
    return destination.send(attempt);
  }

  /** Closes the connections to all other members, each once its requests are done. */
  retain(members: Iterable<Member>): void {
    const kept = new Set<string | typeof SERVICE>([SERVICE]);
    for (const { address } of members) kept.add(address);
    this.#closeAllBut(kept);
  }

  /** @internal Takes the address for unreachable until `resume`. Requests under way finish. */
  suspend(address: string): void {
    const destination = this.#current.get(address);
    this.#suspended.add(address);
    this.#current.delete(address);
    destination?.close();
  }

  /** @internal */
  resume(address: string): void {
    this.#suspended.delete(address);
  }

  /** Replaces the options. Requests under way finish on their connections. If it throws, nothing has changed. */
  configure(options: HttpTransportOptions): void {
    const resolved = resolveOptions(options);
    const sameDispatcher = resolved.members.dispatcher === this.#resolved.members.dispatcher;
    if (sameDispatcher && isDeepStrictEqual(resolved.given, this.#resolved.given)) return;
    this.#resolved = resolved;
    this.#closeAllBut();
  }

  /** Refuses new attempts, and resolves when those under way have ended, upgraded connections included. */
  close(): Promise<void> {
    this.#closed ??= new Promise((resolve) => {
      this.#onClosed = resolve;
    });
    this.#closeAllBut();
    if (this.#all.size === 0) this.#onClosed?.();
    return this.#closed;
  }

  /** @internal Closes, and fails whatever is under way. */
  destroy(): void {
    void this.close();
    for (const destination of this.#all) destination.destroy();
  }

  #add(key: string | typeof SERVICE, address: string, options: DestinationOptions): Destination {
    const destination: Destination = new Destination(address, options, {
      learned: this.#learnedOf(address),
      onDraining: (member) => this.onDraining?.(member),
      onEmpty: () => {
        if (this.#current.get(key) === destination) this.#current.delete(key);
        this.#all.delete(destination);
        if (this.#all.size === 0) this.#onClosed?.();
      },
    });
    this.#current.set(key, destination);
    this.#all.add(destination);
    return destination;
  }

  #learnedOf(address: string): LearnedBehavior {
    const all = this.#learned;
    const learned = all.get(address) ?? { idleLimit: new IdleLimit(), confusesUndici: false };
    all.set(address, learned);
    if (all.size > MOST_LEARNED) all.delete(all.keys().next().value as string);
    return learned;
  }

  #closeAllBut(kept?: ReadonlySet<string | typeof SERVICE>): void {
    for (const [key, destination] of this.#current) {
      if (kept?.has(key)) continue;
      this.#current.delete(key);
      destination.close();
    }
  }
}
