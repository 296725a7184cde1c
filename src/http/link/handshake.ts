import { fieldValues, type RawHeaders } from '../../common/fields.ts';
import { formatRequestHead, formatResponseHead } from '../codec/format.ts';
import { FORWARDED } from '../forwarded.ts';

/** The token in Upgrade, which includes the version of the frames. */
export const LINK_PROTOCOL = 'ringhop-link/1';
const LINK_TARGET = '/.well-known/ringhop/link';

/** RFC 9110 §7.8: any response may name a protocol that its server would switch to. */
export const LINK_OFFER: RawHeaders = ['Upgrade', LINK_PROTOCOL, 'Connection', 'Upgrade'];
/** The whole 101 response. Frames follow it. */
export const LINK_ACCEPTED = formatResponseHead(101, LINK_OFFER);

/** The upgrade request that opens a link. `forwarded` is the proof for the node that is asked. */
export function formatLinkRequest(host: string, forwarded: string): string {
  return formatRequestHead('GET', LINK_TARGET, ['host', host, FORWARDED, forwarded], undefined, LINK_PROTOCOL);
}

/** A link would take a stranger's requests past any proxy in front, so it needs a peer's proof. */
export function isLinkRequest(target: string, fields: RawHeaders, isProven: (forwarded: string) => boolean): boolean {
  if (target !== LINK_TARGET || fieldValues(fields, 'upgrade').join() !== LINK_PROTOCOL) return false;
  return isProven(fieldValues(fields, FORWARDED).join());
}
