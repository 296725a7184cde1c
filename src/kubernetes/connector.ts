import { createSecureContext } from 'node:tls';
import type { buildConnector } from 'undici';
import { checkServerName } from '../common/server-identity.ts';
import { undici } from '../common/undici.ts';
import { whenChanged } from '../common/when-changed.ts';
import type { KubernetesCredentials } from './credentials.ts';

/** Opens each connection to the API server with the certificates as they are by then. */
export function connectorFor(credentials: KubernetesCredentials, timeout: number): buildConnector.connector {
  // Each new list of the Leases ends a connection. A connector that is kept has its PEM parsed, and resumes its session.
  const connectorOf = whenChanged((verify: boolean, ...[ca, cert, key]: (string | undefined)[]) =>
    undici().buildConnector({
      secureContext: createSecureContext({ ca, cert, key }),
      rejectUnauthorized: verify,
      checkServerIdentity: checkServerName,
      timeout,
    }),
  );
  return (target, done) => {
    const { verify, ca, cert, key, servername = target.servername } = credentials.tls();
    connectorOf(verify, ca, cert, key)({ ...target, servername }, done);
  };
}
