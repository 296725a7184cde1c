import { checkKeySource } from '../../routing/config-checks.ts';
import type { KeySource } from '../../routing/key-sources/compile.ts';
import { block, convert } from '../../settings/combinators.ts';
import { boolean, checkedText, longDuration, matching, oneOf } from '../../settings/scalars.ts';
import { optional, type Parsed, preset, type Shape, type Written } from '../../settings/setting.ts';

/** ringhop reads or writes these itself, or they hold more than an id. */
const NOT_FOR_AN_ID =
  /^header:(?:host|cookie|set-cookie|content-(?:length|type)|transfer-encoding|connection|upgrade|x-ringhop-.*)$/i;

/** Where a service puts the ids that it makes. */
export const sessionSource: Shape<string> = checkedText('text', (source) => {
  if (!/^(?:header|cookie):/.test(source)) {
    return 'must be "header:NAME" or "cookie:NAME", such as "header:mcp-session-id": a response has to carry the id too';
  }
  if (NOT_FOR_AN_ID.test(source)) return 'is not a header that can carry an id: for a cookie, write "cookie:NAME"';
  return checkKeySource(source);
});

/** Browsers keep none for longer (RFC 6265bis, "Cookie Lifetime Limits"). */
const LONGEST_COOKIE_DAYS = 400;

/** People copy these from Set-Cookie, where they have capitals. */
const sameSite = convert(
  oneOf('lax', 'strict', 'none', 'Lax', 'Strict', 'None'),
  (word) => word.toLowerCase(),
  '`lax`, `strict`, `none`',
);

const cookieSettings = {
  /** The paths for which browsers send it. */
  path: preset(matching(/^\/[!-:<-~]*$/, 'path', 'must start with "/", and have no space or ";"'), '/'),
  /** Shares it with the hosts under this domain. Default: only the host that set it. */
  domain: optional(matching(/^\.?[A-Za-z\d][A-Za-z\d.-]*$/, 'text', 'is not a domain: write one such as example.com')),
  /** How long browsers keep it. Default: until they are closed. */
  maxAge: optional(longDuration(LONGEST_COOKIE_DAYS)),
  /** Hides it from scripts. */
  httpOnly: preset(boolean, true),
  /** Sends it over HTTPS only. Default: on if the request came over HTTPS, or if browsers would refuse it otherwise. */
  secure: optional(boolean),
  /** Whether requests from other sites carry it. */
  sameSite: preset(sameSite, 'lax'),
};

/** A route's `cookie` as it is written. */
export interface CookieInput extends Written<typeof cookieSettings> {}
/** A route's `cookie` once it is read. */
export interface CookieConfig extends Parsed<typeof cookieSettings> {}
/** The attributes of the cookie that `onMissingKey: assign` sets. */
export const cookieBlock: Shape<CookieConfig, CookieInput> = block(cookieSettings);

/** The cookie that `onMissingKey: assign` sets: the first that is a key source on its own. */
export function assignedCookieOf(key: readonly KeySource[]): string | undefined {
  return key.flatMap((source) => (typeof source === 'string' && /^cookie:([^{}]+)$/.exec(source)?.[1]) || [])[0];
}
