import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { findProgram, scratchFolder } from './programs.ts';

export const openssl = findProgram('openssl');

/** A key and its self-signed certificate, in one PEM. It is its own authority. The Common Name may be empty. */
export function selfSigned(commonName, altNames = 'DNS:member.test,IP:127.0.0.1') {
  const key = '-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -keyout -';
  const names = `-subj ${commonName ? `/CN=${commonName}` : '/O=ringhop'} -addext subjectAltName=${altNames}`;
  return execFileSync(openssl, `req -x509 -days 2 ${key} ${names}`.split(' '), { stdio: 'pipe' });
}

/** The same in a file too. `files` is for a config, and `pems` for a client or a service. */
export function tlsIdentity(name, altNames) {
  const pem = selfSigned(name, altNames);
  const file = join(scratchFolder(), `${name || 'unnamed'}.pem`);
  writeFileSync(file, pem);
  return { pem, file, files: { cert: file, key: file }, pems: { cert: pem, key: pem } };
}
