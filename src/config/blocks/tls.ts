import { fail } from '../../settings/problems.ts';
import { boolean, existingFile, named, nonEmptyText, oneOf, switchable } from '../../settings/scalars.ts';
import { block, convert, optional, preset, required } from '../../settings/shape.ts';
import type { ClientTlsConfig, ClientTlsInput, ServerTlsConfig, ServerTlsInput } from '../types.ts';

export const serverTls = switchable(
  convert(
    block<ServerTlsConfig, ServerTlsInput>({
      cert: required(existingFile, 'The certificate chain, in PEM.'),
      key: required(existingFile, "The certificate's private key, in PEM."),
      ca: optional(existingFile, 'The authorities that client certificates must come from.'),
      clientAuth: preset(oneOf('none', 'require'), 'none', 'Whether clients must show a certificate.'),
    }),
    (tls, at) => {
      if (tls.clientAuth === 'none' || tls.ca !== undefined) return tls;
      return fail([...at.path, 'clientAuth'], 'needs tls.ca, or any publicly signed certificate would be let in');
    },
  ),
);

export const clientTls = named(
  'clientTls',
  switchable(
    convert(
      block<ClientTlsConfig, ClientTlsInput>({
        ca: optional(existingFile, "The authorities to trust, in place of Node's own."),
        cert: optional(existingFile, 'A client certificate, for mutual TLS.'),
        key: optional(existingFile, "The client certificate's private key."),
        servername: optional(nonEmptyText, 'The name to ask for and expect in the certificate, in place of the host.'),
        verify: preset(boolean, true, "Whether to check the server's certificate."),
      }),
      (tls, at) => {
        if ((tls.cert === undefined) === (tls.key === undefined)) return tls;
        return fail(
          [...at.path, tls.cert ? 'key' : 'cert'],
          'is missing: a client certificate needs both cert and key',
        );
      },
    ),
    {},
  ),
);
