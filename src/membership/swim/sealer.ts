import { createCipheriv, createDecipheriv, createHash, type KeyObject, randomBytes } from 'node:crypto';
import { Keyring } from '../../common/keyring.ts';

const VERSION = 1;
const PREFIX_BYTES = 6;
const NONCE_BYTES = 12;
const TAG_BYTES = 16;
/** @internal The most that `seal` adds to a message. */
export const SEAL_BYTES = PREFIX_BYTES + NONCE_BYTES + TAG_BYTES;

/** @internal Gives a message its version and cluster, and seals it with AES-256-GCM where there is a secret. */
export class MessageSealer {
  readonly #prefix = Buffer.alloc(PREFIX_BYTES, VERSION);
  // Counts up from a random start: fresh random nonces would wear a key out after 2^32 messages (NIST SP 800-38D, 8.3).
  readonly #nonce = randomBytes(NONCE_BYTES);
  /** The first seals, and each is tried to open. */
  #keys: readonly KeyObject[] = [];

  constructor(cluster: string, secrets: readonly string[]) {
    createHash('sha256').update(cluster).digest().copy(this.#prefix, 2, 0, 4);
    this.setSecrets(secrets);
  }

  get sealed(): boolean {
    return this.#keys.length > 0;
  }

  setSecrets(secrets: readonly string[]): void {
    this.#keys = new Keyring(secrets, 'gossip').keys;
    this.#prefix[1] = Number(this.sealed);
  }

  seal(plain: Buffer): Buffer {
    const key = this.#keys[0];
    if (key === undefined) return Buffer.concat([this.#prefix, plain]);
    this.#nonce.writeUIntBE((this.#nonce.readUIntBE(6, 6) + 1) % 2 ** 48, 6, 6);
    const cipher = createCipheriv('aes-256-gcm', key, this.#nonce).setAAD(this.#prefix);
    return Buffer.concat([this.#prefix, this.#nonce, cipher.update(plain), cipher.final(), cipher.getAuthTag()]);
  }

  /** The message, or why it is refused. */
  open(bytes: Buffer): Buffer | 'malformed' | 'version' | 'cluster' | 'secret' {
    if (bytes.length < PREFIX_BYTES) return 'malformed';
    if (bytes[0] !== VERSION) return 'version';
    if (bytes.readUInt32BE(2) !== this.#prefix.readUInt32BE(2)) return 'cluster';
    if (bytes[1] !== this.#prefix[1]) return 'secret';
    if (!this.sealed) return bytes.subarray(PREFIX_BYTES);
    if (bytes.length < SEAL_BYTES) return 'malformed';
    const start = PREFIX_BYTES + NONCE_BYTES;
    for (const key of this.#keys) {
      const decipher = createDecipheriv('aes-256-gcm', key, bytes.subarray(PREFIX_BYTES, start));
      decipher.setAAD(this.#prefix).setAuthTag(bytes.subarray(-TAG_BYTES));
      const plain = decipher.update(bytes.subarray(start, -TAG_BYTES));
      try {
        decipher.final();
        return plain;
      } catch {
        // Sealed with another key.
      }
    }
    return 'secret';
  }
}

/** How many later messages of its sender may overtake a message. */
const REPLAY_WINDOW = 64;

interface ReplayWindow {
  /** Counters up to this one are refused. */
  floor: number;
  /** The counters admitted since, in the order they came. */
  readonly recent: number[];
}

/** @internal Lets each message of a sender through once, without trusting any clock. */
export class ReplayGuard {
  readonly #senders = new Map<number, ReplayWindow>();
  readonly #capacity: number;

  constructor(capacity: number) {
    this.#capacity = capacity;
  }

  admit(sender: number, counter: number): boolean {
    const seen = this.#senders.get(sender) ?? { floor: 0, recent: [] };
    if (counter <= seen.floor || seen.recent.includes(counter)) return false;
    seen.recent.push(counter);
    if (seen.recent.length > REPLAY_WINDOW) seen.floor = Math.max(seen.floor, seen.recent.shift() ?? 0);

    // Moved to the end, so that the sender forgotten is the one silent for longest.
    this.#senders.delete(sender);
    this.#senders.set(sender, seen);
    if (this.#senders.size > this.#capacity) this.#senders.delete(this.#senders.keys().next().value ?? 0);
    return true;
  }
}
