import { createPrivateKey, X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { createSecureContext } from 'node:tls';
import { codeOf, messageOf, SetupError } from '../common/errors.ts';
import type { SettingPath } from '../settings/problems.ts';
import type { ClientTlsConfig } from './blocks/tls.ts';
import type { FileContents } from './file-contents.ts';
import { atSetting } from './locate.ts';
import type { Config } from './types.ts';

type Files = Pick<ClientTlsConfig, 'ca' | 'cert' | 'key'>;
type PemMistake = [keyof Files, string];
type PemReader = (file: string) => string;

const PARTS = ['ca', 'cert', 'key'] as const;

function blocksOf(config: Config): [SettingPath, Files | undefined][] {
  return [
    [['tls'], config.tls],
    [['upstream', 'tls'], config.upstream.tls],
    [['node', 'tls'], config.node?.tls],
    [['membership', 'etcd', 'tls'], config.membership.etcd?.tls],
    [['coordination', 'etcd', 'tls'], config.coordination?.etcd?.tls],
  ];
}

/** Every PEM file that a config names. */
export function certificatePaths(config: Config): string[] {
  return [...new Set(blocksOf(config).flatMap(([, files]) => PARTS.flatMap((part) => files?.[part] ?? [])))];
}

/** Whether the loader's message has a line about the setting of a PEM file. */
export function isAboutCertificates(message: string): boolean {
  return /\btls\.(?:ca|cert|key): /.test(message);
}

/** Opens the PEM files that a config names, and says what is wrong in them, a line each. */
export function certificateMistakes(config: Config, read = pemReader()): string[] {
  return blocksOf(config).flatMap(([path, files = {}]) => {
    const mistakes = mistakesIn(files, read);
    if (mistakes.length === 0 && config.watch) mistakes.push(...cutShort(files, read));
    // A worker that cannot make its context would die of the reload.
    if (mistakes.length === 0 && (config.watch || files === config.tls)) mistakes.push(...refusedByTls(files, read));
    return mistakes.map(([key, message]) => atSetting(config, [...path, key], message));
  });
}

/**
 * A copy with the contents of each PEM file in place of its path. Throws a SetupError for one that is no use.
 * Files that are in `known` are not read again.
 */
export function withCertificates(config: Config, known?: FileContents): Config {
  const read = pemReader(known);
  const mistakes = certificateMistakes(config, read);
  if (mistakes.length > 0) throw new SetupError(mistakes.join('\n'));
  const loaded = structuredClone(config);
  for (const [, files = {}] of blocksOf(loaded)) {
    for (const part of PARTS) {
      const file = files[part];
      if (file !== undefined) files[part] = read(file);
    }
  }
  return loaded;
}

/** Reads each file once, so that what was checked is what is used. */
function pemReader(known?: FileContents): PemReader {
  const contents = new Map(known);
  return (file) => {
    const bytes = contents.get(file) ?? readFileSync(file);
    if (typeof bytes === 'string') throw new SetupError(bytes);
    contents.set(file, bytes);
    return bytes.toString();
  };
}

function mistakesIn(files: Files, read: PemReader): PemMistake[] {
  const found: PemMistake[] = [];
  const open = <T>(name: keyof Files, what: string, parse: (pem: string) => T): T | undefined => {
    const file = files[name];
    try {
      return file === undefined ? undefined : parse(read(file));
    } catch (error) {
      const why = codeOf(error) === 'EACCES' ? 'may not be read by this user' : `is not ${what}`;
      found.push([name, `${JSON.stringify(file)} ${error instanceof SetupError ? error.message : why}`]);
      return undefined;
    }
  };
  open('ca', 'a certificate in PEM', (pem) => new X509Certificate(pem));
  const cert = open('cert', 'a certificate in PEM', (pem) => new X509Certificate(pem));
  const key = open('key', 'a private key in PEM, without a passphrase', createPrivateKey);
  if (cert && key && !cert.checkPrivateKey(key)) found.push(['key', 'is not the key of the first certificate in cert']);
  return found;
}

/** OpenSSL takes the whole certificates of a bundle, and says nothing of a last one that stops midway. */
function cutShort(files: Files, read: PemReader): PemMistake[] {
  return PARTS.flatMap((part): PemMistake[] => {
    const file = files[part];
    const lastMarker =
      file === undefined
        ? undefined
        : read(file)
            .match(/^-(?:-{1,4}|-{4}[BE].*)?$/gm)
            ?.at(-1);
    if (lastMarker === undefined || /^-----END .*-----\s*$/.test(lastMarker)) return [];
    return [[part, `${JSON.stringify(file)} stops in the middle of a PEM block`]];
  });
}

function refusedByTls({ cert }: Files, read: PemReader): PemMistake[] {
  try {
    if (cert !== undefined) createSecureContext({ cert: read(cert) });
    return [];
  } catch (error) {
    return [['cert', `${JSON.stringify(cert)} is not a chain that TLS can use: ${messageOf(error)}`]];
  }
}
