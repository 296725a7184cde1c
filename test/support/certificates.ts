import { execFileSync } from 'node:child_process';
import { findProgram } from './programs.ts';

export const openssl = findProgram('openssl');

/** A key and its self-signed certificate for 127.0.0.1 and member.test, in one PEM. It is its own authority. */
export function selfSigned(commonName) {
  const key = '-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -keyout -';
  const names = `-subj /CN=${commonName} -addext subjectAltName=DNS:member.test,IP:127.0.0.1`;
  return execFileSync(openssl, `req -x509 -days 2 ${key} ${names}`.split(' '), { stdio: 'pipe' });
}
