import { createRequire } from 'node:module';
import type * as Undici from 'undici';

let loaded: typeof Undici | undefined;

/** undici, loaded when it is first needed. It takes several megabytes, and a plain gateway never uses it. */
export function undici(): typeof Undici {
  if (loaded !== undefined) return loaded;
  // Whichever loads first, this undici or Node's own, gives the application's `fetch` its dispatcher. Ours may not fit.
  void globalThis.Response;
  loaded = createRequire(import.meta.url)('undici') as typeof Undici;
  return loaded;
}

const PARSER_ERRORS = /^(?:HTTPParserError|HeadersOverflowError|ResponseContentLengthMismatchError)$/;

/** undici has refused a response. `bad response` is what it makes of a 100 that it did not ask for. */
export function isUnreadableByUndici({ name, message }: Error): boolean {
  return PARSER_ERRORS.test(name) || message === 'bad response';
}
