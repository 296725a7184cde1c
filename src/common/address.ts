import { isIP, isIPv4, isIPv6, SocketAddress } from 'node:net';
import { SetupError } from './errors.ts';

/** Where a member or a port is, as `parseAddress` reads it. */
export type Address =
  | { readonly kind: 'tcp'; readonly host: string; readonly port: number; readonly tls: boolean }
  | { readonly kind: 'unix'; readonly path: string; readonly tls: false };

const TCP = /^(?:(https?):\/\/)?(?:\[([^\]]+)\]|([\w.-]+))(?::(\d{1,5}))?\/?$/i;

/**
 * Reads `host:port`, `[::1]:port`, `unix:/path`, or an http or https URL without a path. IPv4 may be in brackets too, so
 * that `[${POD_IP}]:8080` suits both families.
 */
export function parseAddress(text: string): Address {
  const path = /^unix:(?:\/\/(?=\/))?([^\0\r\n]+)$/.exec(text)?.[1];
  if (path !== undefined) return { kind: 'unix', path, tls: false };

  const [, scheme, bracketed, name, digits] = TCP.exec(text) ?? [];
  const host = bracketed ?? name;
  const quoted = JSON.stringify(text);
  if (host === undefined || (bracketed !== undefined && isIP(bracketed) === 0)) {
    throw new SetupError(`${quoted} is not an address: ${likelyAddress(text)}`);
  }
  if (digits === undefined && scheme === undefined) {
    throw new SetupError(`${quoted} has no port: write host:port, such as 127.0.0.1:8080`);
  }
  const tls = scheme?.toLowerCase() === 'https';
  const port = digits === undefined ? (tls ? 443 : 80) : Number(digits);
  if (port > 65535) throw new SetupError(`${quoted} has a port above 65535`);
  return { kind: 'tcp', host, port, tls };
}

function likelyAddress(text: string): string {
  const [, scheme = '', rest = ''] = /^(https?:\/\/)?(.*?)\/?$/is.exec(text) ?? [];
  const [, host = '', port] = /^(.*):(\d{1,5})$/.exec(rest) ?? [];
  if (isIPv6(host)) return `put an IPv6 address in brackets, as in ${scheme}[${host}]:${port}`;
  if (isIPv6(rest)) return `put an IPv6 address in brackets before its port, as in ${scheme}[${rest}]:8080`;
  return 'write host:port, [::1]:port or unix:/path';
}

/** Writes `host:port`. An IPv6 host gets its brackets. */
export function formatEndpoint(host: string, port: number): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

/** The one spelling of an address. Only TLS keeps its scheme. */
export function formatAddress(address: Address): string {
  if (address.kind === 'unix') return `unix:${address.path}`;
  return `${address.tls ? 'https://' : ''}${formatEndpoint(address.host, address.port)}`;
}

/** Rewrites an address in its one spelling, so that two can be compared. Throws a SetupError. */
export function normalizeAddress(text: string): string {
  return formatAddress(parseAddress(text));
}

/** Judged by its spelling alone: no name is looked up. */
export function isLoopback(host: string): boolean {
  const plain = host.toLowerCase().replace(/^::ffff:/, '');
  return plain === 'localhost' || plain === '::1' || (isIPv4(plain) && plain.startsWith('127.'));
}

const IN_BRACKETS = /^\[([^\]]*)\](?::\d+)?$/;
const PORT = /:\d{1,5}$/;
const IPV4_MAPPED = /^::ffff:(?=\d+\.)/;

/**
 * The one spelling of an IP address, which is the one that a socket reports: no quotes, brackets, port or zone, IPv4
 * for an IPv4-mapped address, and RFC 5952 for other IPv6. Text that is no address, such as `unknown`, stays as it is.
 */
export function canonicalIp(text: string): string {
  if (isIPv4(text)) return text;
  const unquoted = text.length > 1 && text[0] === '"' && text.endsWith('"') ? text.slice(1, -1) : text;
  const host = IN_BRACKETS.exec(unquoted)?.[1] ?? unquoted;
  // Without brackets, what could be the last group of an IPv6 address is taken for it.
  return canonicalForm(host) ?? canonicalForm(host.replace(PORT, '')) ?? text;
}

function canonicalForm(host: string): string | undefined {
  if (isIPv4(host)) return host;
  const zone = host.indexOf('%');
  const address = zone < 0 ? host : host.slice(0, zone);
  return isIPv6(address) ? new SocketAddress({ address, family: 'ipv6' }).address.replace(IPV4_MAPPED, '') : undefined;
}
