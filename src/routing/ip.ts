import { isIPv4, isIPv6, SocketAddress } from 'node:net';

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
