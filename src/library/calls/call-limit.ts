import { RinghopError } from '../../common/errors.ts';
import type { RateLimitConfig } from '../../config/types.ts';
import type { Message } from '../../forward/message.ts';
import type { PolicyDeps } from '../../policies/events.ts';
import { KeyedRateLimit } from '../../policies/rate-limit.ts';
import type { Key } from '../../ring/key.ts';
import { compileKeySources, type KeyFinder, plainSourcesOf } from '../../routing/key-sources/compile.ts';

const IN_HEADERS = /^(?:header|cookie|jwt):/;

/** @internal A rate limit on library calls, which are counted by their key or by what is in their headers. */
export class CallLimit extends KeyedRateLimit {
  readonly #finders: readonly (KeyFinder | 'key')[];

  constructor(config: RateLimitConfig, deps: PolicyDeps) {
    super(config, deps);
    this.#finders = config.by
      .filter((source) => source === 'key' || plainSourcesOf(source).every((plain) => IN_HEADERS.test(plain)))
      .map((source) => (source === 'key' ? source : compileKeySources([source])));
  }

  /** The first of `by` that the call has. Calls with none of them share one bucket. */
  idOf(key: Key | undefined, headers: Message['headers']): string | RinghopError {
    try {
      for (const finder of this.#finders) {
        const found =
          finder === 'key' ? key : finder({ method: '', target: '/', headers: flat(headers), clientIp: '' });
        if (typeof found === 'string') return found;
      }
      return '';
    } catch (error) {
      if (error instanceof RinghopError) return error;
      throw error;
    }
  }
}

function flat(headers: Message['headers'] = {}): string[] {
  return Object.entries(headers).flatMap(([name, value]) =>
    value === undefined ? [] : [name, [value].flat().join('; ')],
  );
}
