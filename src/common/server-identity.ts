import { X509Certificate } from 'node:crypto';
import { isIPv6 } from 'node:net';
import { checkServerIdentity, type PeerCertificate } from 'node:tls';

/** Node's own check of a server's name. Some releases of Node 22 take an IPv6 address for a host name, and refuse it. */
export function checkServerName(name: string, certificate: PeerCertificate): Error | undefined {
  if (isIPv6(name) && new X509Certificate(certificate.raw).checkIP(name) !== undefined) return undefined;
  return checkServerIdentity(name, certificate);
}
