import { findField, hasField } from '../common/fields.ts';
import { type KeySource, plainSourcesOf } from './key-sources/compile.ts';
import type { RequestView } from './request-view.ts';

/** A preflight has the URL of the request that it announces, but not its headers, cookies or body. */
const NOT_IN_PREFLIGHT = /^(?:header|cookie|jwt|json):/;

/** The method that a CORS preflight announces (Fetch, "CORS-preflight request"). Undefined for any other request. */
export function announcedMethod({ method, headers }: RequestView): string | undefined {
  if (method !== 'OPTIONS') return undefined;
  const at = findField(headers, 'access-control-request-method');
  return at >= 0 && hasField(headers, 'origin') ? headers[at + 1] || undefined : undefined;
}

/** Whether a request may have a value for these sources that its preflight lacks. */
export function isHiddenFromPreflight(sources: readonly KeySource[]): boolean {
  return sources.flatMap(plainSourcesOf).some((source) => NOT_IN_PREFLIGHT.test(source));
}
