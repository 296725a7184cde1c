import { isIPv4, isIPv6 } from 'node:net';
import { canonicalIp } from '../../common/address.ts';
import { RinghopError } from '../../common/errors.ts';

// HAProxy's PROXY protocol: a header with which a TCP balancer names its client, ahead of the client's own bytes.

const V1_START = /^PROXY (?:TCP[46] |UNKNOWN[ \r])/;
/** `PROXY` is a possible method, so only the word after it tells. */
const STARTS = ['PROXY TCP4 ', 'PROXY TCP6 ', 'PROXY UNKNOWN ', 'PROXY UNKNOWN\r', '\r\n\r\n\0\r\nQUIT\n'];
const LONGEST_START = 14;
const V1_LONGEST = 107;
const V1_LINE = /^PROXY TCP([46]) (\S+) (\S+) (\d{1,5}) (\d{1,5})$/;
const V2_FIXED = 16;
const V2_LOCAL = 0x20;
const V2_PROXY = 0x21;
/** The bytes of one address, by family: unspecified, IPv4, IPv6 and Unix. */
const V2_ADDRESS_BYTES = [0, 4, 16, 108];

interface ProxyHeader {
  /** In bytes. */
  readonly length: number;
  /** Undefined where the balancer speaks for itself, as in its health check, or its client has no IP address. */
  readonly clientIp: string | undefined;
}

/** Whether the bytes begin with a header. Undefined while they are too few to tell. */
export function startsWithProxyHeader(bytes: Buffer): boolean | undefined {
  const text = bytes.toString('latin1', 0, LONGEST_START);
  if (STARTS.some((start) => text.startsWith(start))) return true;
  return STARTS.some((start) => start.startsWith(text)) ? undefined : false;
}

/** Reads the header that the bytes begin with. A number is how many bytes it needs first. Throws a RinghopError. */
export function parseProxyHeader(bytes: Buffer): ProxyHeader | number {
  const text = bytes.toString('latin1', 0, V1_LONGEST);
  return V1_START.test(text) ? parseVersion1(text) : parseVersion2(bytes);
}

function malformed(why: string): RinghopError {
  return new RinghopError('bad_request', `the PROXY protocol header ${why}`);
}

function parseVersion1(text: string): ProxyHeader | number {
  const end = text.indexOf('\r\n');
  if (end < 0 && text.length < V1_LONGEST && !text.includes('\n')) return text.length + 1;
  if (end < 0) throw malformed(`does not end in CRLF within ${V1_LONGEST} bytes`);
  if (text.startsWith('PROXY UNKNOWN')) return { length: end + 2, clientIp: undefined };
  const [, family, source = '', destination = '', ...ports] = V1_LINE.exec(text.slice(0, end)) ?? [];
  // A balancer with one side on IPv6 may leave the other side's address as IPv4.
  const isAddress = (ip: string): boolean => isIPv4(ip) || (family === '6' && isIPv6(ip));
  if (!isAddress(source) || !(isIPv4(destination) || isIPv6(destination)) || ports.some((port) => +port > 65_535)) {
    throw malformed('does not have two addresses and two ports');
  }
  return { length: end + 2, clientIp: canonicalIp(source) };
}

function parseVersion2(bytes: Buffer): ProxyHeader | number {
  if (bytes.length < V2_FIXED) return V2_FIXED;
  const command = bytes.readUInt8(12);
  if (command !== V2_LOCAL && command !== V2_PROXY) throw malformed('has an unknown version or command');
  const length = V2_FIXED + bytes.readUInt16BE(14);
  if (bytes.length < length) return length;
  if (command === V2_LOCAL) return { length, clientIp: undefined };
  const size = V2_ADDRESS_BYTES[bytes.readUInt8(13) >> 4];
  if (size === undefined || (bytes.readUInt8(13) & 0x0f) > 2) throw malformed('has an unknown address family');
  if (size !== 4 && size !== 16) return { length, clientIp: undefined };
  if (length < V2_FIXED + 2 * size + 4) throw malformed('is too short for its addresses');
  const source = bytes.subarray(V2_FIXED, V2_FIXED + size);
  const text = size === 4 ? source.join('.') : source.toString('hex').replace(/.{4}(?!$)/g, '$&:');
  return { length, clientIp: canonicalIp(text) };
}
