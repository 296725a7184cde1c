import { messageOf, RinghopError } from '../../common/errors.ts';
import type { Message, Reply } from '../../forward/message.ts';
import { nextInOrder } from '../../policies/failover.ts';
import type { Key, KeyInput } from '../../ring/key.ts';
import type { Member } from '../../ring/member.ts';
import type { Call } from './call.ts';
import { checkInterceptors, type ForwardInterceptor, intercept, toForwardRequest } from './interceptors.ts';
import type { RingOptions } from './options.ts';

/** The options of `scatter`. `method`, `path` and `headers` are defaults for every part. */
export interface ScatterOptions extends Omit<Message, 'body'>, RingOptions {
  /** They run around each part, the first outermost. They see its keys as `key`, and cannot change those. */
  interceptors?: readonly ForwardInterceptor[];
}

/** Makes the request for one owner's keys. It is called again for keys that have to be regrouped. */
export type BuildPart<K extends KeyInput = string> = (
  keys: K[],
  member: Member,
) => Omit<Message, 'signal'> | Promise<Omit<Message, 'signal'>>;

/** Each key is given back as it was passed in, and is in exactly one of the two. */
export interface ScatterResult<K extends KeyInput = string> {
  /** The parts that got a reply, of any status. */
  readonly replies: readonly { readonly keys: readonly K[]; readonly reply: Reply }[];
  /** The keys that got none, and why. */
  readonly failures: ReadonlyMap<K, RinghopError>;
}

interface ScatterKey<K> {
  readonly input: K;
  readonly key: Key;
}

/** @internal Sends each owner its part of the keys. */
export class Scatter<K extends KeyInput> {
  readonly #call: Call;
  readonly #build: BuildPart<K>;
  readonly #options: ScatterOptions;
  readonly #replies: { keys: K[]; reply: Reply }[] = [];
  readonly #failures = new Map<K, RinghopError>();

  constructor(call: Call, build: BuildPart<K>, options: ScatterOptions) {
    this.#call = call;
    this.#build = build;
    this.#options = options;
  }

  async run(inputs: Iterable<K>): Promise<ScatterResult<K>> {
    if (typeof inputs === 'string') throw new TypeError('scatter takes a list of keys, not one key');
    const { headers, interceptors } = this.#options;
    checkInterceptors(interceptors);
    const items: ScatterKey<K>[] = [];
    for (const input of new Set(inputs)) {
      try {
        items.push({ input, key: this.#call.admitKey(input, headers) });
      } catch (error) {
        if (!(error instanceof RinghopError)) throw error;
        this.#failures.set(input, error);
      }
    }
    await this.#divide(items, [], 0);
    return { replies: this.#replies, failures: this.#failures };
  }

  async #divide(items: readonly ScatterKey<K>[], passed: readonly Member[], round: number): Promise<void> {
    const { policy, ring } = this.#call.deps;
    const parts = new Map<string, { member: Member; items: ScatterKey<K>[] }>();
    for (const item of items) {
      // Replicated keys travel together only if all of their replicas are the same.
      const members = policy.replicate
        ? ring().lookupN(item.key, policy.replicate.copies)
        : [nextInOrder(ring(), item.key, passed) ?? []].flat();
      const [member] = members;
      if (member === undefined) {
        this.#fail([item], new RinghopError('no_members', 'no member is left to take the key'));
        continue;
      }
      const id = JSON.stringify(members.map(({ name }) => name));
      const part = parts.get(id) ?? { member, items: [] };
      parts.set(id, part);
      part.items.push(item);
    }
    await Promise.all([...parts.values()].map((part) => this.#send(part.items, part.member, passed, round)));
  }

  async #send(items: ScatterKey<K>[], member: Member, passed: readonly Member[], round: number): Promise<void> {
    const { method, path, headers, interceptors } = this.#options;
    const inputs = () => items.map(({ input }) => input);
    const keys = items.map(({ key }) => key);
    let sent = false;
    try {
      const part = await this.#call.deps.lifetime.race(this.#build(inputs(), member));
      const message = { method, path, ...part, headers: { ...headers, ...part.headers } };
      const reply = await intercept(interceptors, toForwardRequest(inputs(), message), (request) => {
        const fetched = this.#call.fetch(keys, request, passed);
        sent = true;
        return fetched;
      });
      this.#replies.push({ keys: inputs(), reply });
    } catch (cause) {
      const error = cause instanceof RinghopError ? cause : thrownByProgram(cause, sent);
      // Keys diverge only on the way to an attempt that was safe to make, so making it in parts is safe too.
      if (error.code !== 'keys_diverged' || round >= Math.max(this.#call.deps.policy.retry.maxRetries, 1)) {
        this.#fail(items, error);
        return;
      }
      await this.#divide(items, this.#passedAfter(error, keys[0] as Key, passed), round + 1);
      if (error.mayHaveRun) for (const item of items) this.#markAsSent(item);
    }
  }

  /** On a `preferred` ring a part has failed over as one, up to the member last tried. */
  #passedAfter(error: RinghopError, key: Key, passed: readonly Member[]): readonly Member[] {
    const { ownership, ring } = this.#call.deps;
    if (ownership !== 'preferred' || error.member === undefined) return passed;
    const order = ring().lookupN(key, ring().members.length);
    return order.slice(0, order.findIndex(({ name }) => name === error.member) + 1);
  }

  /** A key's failure must own up to a try made before it was regrouped. */
  #markAsSent(item: ScatterKey<K>): void {
    const error = this.#failures.get(item.input);
    if (error === undefined || error.mayHaveRun) return;
    const { code, message, cause, member } = error;
    this.#fail([item], new RinghopError(code, message, { cause, member, mayHaveRun: true }));
  }

  #fail(items: readonly ScatterKey<K>[], error: RinghopError): void {
    for (const { input } of items) this.#failures.set(input, error);
  }
}

/** Once the part has been sent, only an interceptor is left to throw. */
function thrownByProgram(cause: unknown, sent: boolean): RinghopError {
  return sent
    ? new RinghopError('invalid_reply', `an interceptor threw: ${messageOf(cause)}`, { cause, mayHaveRun: true })
    : new RinghopError('bad_request', `the request could not be built: ${messageOf(cause)}`, { cause });
}
