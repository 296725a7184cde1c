import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { createSecureContext } from 'node:tls';
import { atKey } from '../config/locate.ts';
import type { Config } from '../config/types.ts';
import { messageOf, SetupError } from '../errors.ts';

interface Files {
  ca?: string;
  cert?: string;
  key?: string;
}

/** The config with the contents of each TLS file in place of its path. Throws a SetupError for one that is no use. */
export function withCertificates(config: Config): Config {
  const loaded = structuredClone(config);
  const places: [string[], Files | undefined][] = [
    [['tls'], loaded.tls],
    [['upstream', 'tls'], loaded.upstream.tls],
    [['node', 'tls'], loaded.node?.tls],
    [['membership', 'etcd', 'tls'], loaded.membership.etcd?.tls],
  ];
  for (const [path, files] of places) {
    if (files === undefined) continue;
    const attempt = (at: string[], what: string, step: () => unknown): void => {
      try {
        step();
      } catch (error) {
        throw new SetupError(atKey(config, [...path, ...at], `${what} (${messageOf(error)})`));
      }
    };
    for (const part of ['ca', 'cert', 'key'] as const) {
      const file = files[part];
      if (file === undefined) continue;
      attempt([part], `${file} cannot be read`, () => Object.assign(files, { [part]: readFileSync(file, 'utf8') }));
      if (part !== 'key')
        attempt([part], `${file} holds no PEM certificate`, () => new X509Certificate(files[part] ?? ''));
    }
    const { cert, key } = files;
    attempt(['key'], 'is not the unencrypted PEM key of that certificate', () => createSecureContext({ cert, key }));
  }
  return loaded;
}
