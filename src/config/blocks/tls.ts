import { block, convert } from '../../settings/combinators.ts';
import { fail } from '../../settings/problems.ts';
import { boolean, existingFile, named, nonEmptyText, oneOf, switchable } from '../../settings/scalars.ts';
import { optional, type Parsed, preset, required, type Shape, type Written } from '../../settings/setting.ts';

const serverSettings = {
  cert: required(existingFile, 'The certificate chain, in PEM.'),
  key: required(existingFile, "The certificate's private key, in PEM."),
  /** The authorities that client certificates must come from. */
  ca: optional(existingFile),
  /** Whether clients must show a certificate. */
  clientAuth: preset(oneOf('none', 'require'), 'none'),
};

/** The top level's `tls` as it is written. */
export interface ServerTlsInput extends Written<typeof serverSettings> {}
/** The top level's `tls` once it is read. */
export interface ServerTlsConfig extends Parsed<typeof serverSettings> {}
/** TLS on `listen`. */
export const serverTls: Shape<ServerTlsConfig | undefined, ServerTlsInput | false> = switchable(
  convert(block(serverSettings), (tls, at) => {
    if (tls.clientAuth === 'none' || tls.ca !== undefined) return tls;
    return fail([...at.path, 'clientAuth'], 'needs tls.ca, or any publicly signed certificate would be let in');
  }),
);

const clientSettings = {
  /** The authorities to trust, in place of Node's own. */
  ca: optional(existingFile),
  /** A client certificate, for mutual TLS. */
  cert: optional(existingFile),
  /** The client certificate's private key. */
  key: optional(existingFile),
  /** The name to ask for and expect in the certificate, in place of the host. */
  servername: optional(nonEmptyText),
  /** Whether to check the server's certificate. */
  verify: preset(boolean, true),
};

const client = convert(block(clientSettings), (tls, at) => {
  if ((tls.cert === undefined) === (tls.key === undefined)) return tls;
  return fail([...at.path, tls.cert ? 'key' : 'cert'], 'is missing: a client certificate needs both cert and key');
});

/** A client's `tls` as it is written. */
export interface ClientTlsInput extends Written<typeof clientSettings> {}
/** A client's `tls` once it is read. */
export interface ClientTlsConfig extends Parsed<typeof clientSettings> {}
/** TLS to members, to the service or to etcd. */
export const clientTls: Shape<ClientTlsConfig | undefined, ClientTlsInput | boolean> = named(
  'clientTls',
  switchable(client, {}),
);
