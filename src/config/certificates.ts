import { createPrivateKey, X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { codeOf, SetupError } from '../common/errors.ts';
import type { SettingPath } from '../settings/problems.ts';
import type { ClientTlsConfig } from './blocks/tls.ts';
import { atSetting } from './locate.ts';
import type { Config } from './types.ts';

type Files = Pick<ClientTlsConfig, 'ca' | 'cert' | 'key'>;

function blocksOf(config: Config): [SettingPath, Files | undefined][] {
  return [
    [['tls'], config.tls],
    [['upstream', 'tls'], config.upstream.tls],
    [['node', 'tls'], config.node?.tls],
    [['membership', 'etcd', 'tls'], config.membership.etcd?.tls],
    [['coordination', 'etcd', 'tls'], config.coordination?.etcd?.tls],
  ];
}

/** Opens the PEM files that a config names, and says what is wrong in them, a line each. */
export function certificateMistakes(config: Config): string[] {
  return blocksOf(config).flatMap(([path, files = {}]) =>
    mistakesIn(files).map(([key, message]) => atSetting(config, [...path, key], message)),
  );
}

/** A copy with the contents of each PEM file in place of its path. Throws a SetupError for one that is no use. */
export function withCertificates(config: Config): Config {
  const mistakes = certificateMistakes(config);
  if (mistakes.length > 0) throw new SetupError(mistakes.join('\n'));
  const loaded = structuredClone(config);
  for (const [, files = {}] of blocksOf(loaded)) {
    for (const part of ['ca', 'cert', 'key'] as const) {
      const file = files[part];
      if (file !== undefined) files[part] = readFileSync(file, 'utf8');
    }
  }
  return loaded;
}

function mistakesIn(files: Files): [keyof Files, string][] {
  const found: [keyof Files, string][] = [];
  const open = <T>(name: keyof Files, what: string, parse: (pem: string) => T): T | undefined => {
    const file = files[name];
    try {
      return file === undefined ? undefined : parse(readFileSync(file, 'utf8'));
    } catch (error) {
      const why = codeOf(error) === 'EACCES' ? 'may not be read by this user' : `is not ${what}`;
      found.push([name, `${JSON.stringify(file)} ${why}`]);
      return undefined;
    }
  };
  open('ca', 'a certificate in PEM', (pem) => new X509Certificate(pem));
  const cert = open('cert', 'a certificate in PEM', (pem) => new X509Certificate(pem));
  const key = open('key', 'a private key in PEM, without a passphrase', createPrivateKey);
  if (cert && key && !cert.checkPrivateKey(key)) found.push(['key', 'is not the key of the first certificate in cert']);
  return found;
}
