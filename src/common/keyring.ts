import { createHmac, createSecretKey, hkdfSync, type KeyObject, timingSafeEqual } from 'node:crypto';

/** Keys made from `secret` for one purpose, so that a proof for one is worthless for another. */
export class Keyring {
  /** 32 bytes each. The first signs or seals; all verify. */
  readonly keys: readonly KeyObject[];

  constructor(secrets: readonly string[], purpose: string) {
    this.keys = secrets.map((secret) =>
      createSecretKey(Buffer.from(hkdfSync('sha256', secret, 'ringhop', purpose, 32))),
    );
  }

  /** HMAC-SHA-256 in base64url; empty without a secret. */
  sign(text: string): string {
    const key = this.keys[0];
    return key === undefined ? '' : mac(key, text);
  }

  /** Never true without a secret. */
  verify(text: string, proof: string): boolean {
    const given = Buffer.from(proof);
    return this.keys.some((key) => {
      const expected = Buffer.from(mac(key, text));
      return given.length === expected.length && timingSafeEqual(given, expected);
    });
  }
}

function mac(key: KeyObject, text: string): string {
  return createHmac('sha256', key).update(text).digest('base64url');
}
