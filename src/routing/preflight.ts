import { findField, hasField } from '../common/fields.ts';
import { type KeySource, plainSourcesOf } from './key-sources/compile.ts';
import { keySourceKind } from './key-sources/kinds.ts';
import type { RequestView } from './request-view.ts';

/** The method that a CORS preflight announces (Fetch, "CORS-preflight request"). Undefined for any other request. */
export function announcedMethod({ method, headers }: RequestView): string | undefined {
  if (method !== 'OPTIONS') return undefined;
  const at = findField(headers, 'access-control-request-method');
  return at >= 0 && hasField(headers, 'origin') ? headers[at + 1] || undefined : undefined;
}

/** A preflight has the URL of the request that it announces, but not its headers, cookies or body. */
export function isHiddenFromPreflight(sources: readonly KeySource[]): boolean {
  const parts = sources.flatMap(plainSourcesOf).map((source) => keySourceKind(source)?.readsFrom);
  return parts.includes('headers') || parts.includes('body');
}
