import { createHmac, type KeyObject, timingSafeEqual } from 'node:crypto';
import { Keyring } from '../common/keyring.ts';

/** The format's name and version. All that follows up to the id is base64url, so any header or cookie can hold it. */
const PREFIX = 'rh1.';
/** In characters: 48 bits and 132 bits. */
const MEMBER_LENGTH = 8;
const PROOF_LENGTH = 22;
const ID_START = PREFIX.length + MEMBER_LENGTH + PROOF_LENGTH + 1;
/** Stands in where there is no secret. The proof then only catches an id that has been damaged. */
const NO_SECRET = 'no secret';

/** What a tagged id says. */
export interface TaggedId {
  /** One of the `codesOf` its member. */
  readonly memberCode: string;
  /** As the service made it. */
  readonly id: string;
}

/** Puts a tag for its member in front of a session's id: `rh1.`, the member's code, a proof, a dot, and then the id. */
export class SessionTags {
  readonly #keys: readonly KeyObject[];

  /** The first secret makes tags, and all of them are accepted. */
  constructor(secrets: readonly string[]) {
    this.#keys = new Keyring(secrets.length > 0 ? secrets : [NO_SECRET], 'session').keys;
  }

  /** One for each secret. They hide the name, which is often the address. */
  codesOf(memberName: string): string[] {
    return this.#keys.map((key) => codeOf(key, memberName));
  }

  add(memberName: string, id: string): string {
    const key = this.#keys[0] as KeyObject;
    const memberCode = codeOf(key, memberName);
    return `${PREFIX}${memberCode}${proofOf(key, { memberCode, id })}.${id}`;
  }

  /** Undefined for a value without a good tag. */
  read(value: string): TaggedId | undefined {
    if (!value.startsWith(PREFIX) || value[ID_START - 1] !== '.') return undefined;
    const proofStart = PREFIX.length + MEMBER_LENGTH;
    const tagged = { memberCode: value.slice(PREFIX.length, proofStart), id: value.slice(ID_START) };
    const proof = Buffer.from(value.slice(proofStart, ID_START - 1), 'latin1');
    return this.#keys.some((key) => timingSafeEqual(proof, Buffer.from(proofOf(key, tagged)))) ? tagged : undefined;
  }
}

function codeOf(key: KeyObject, memberName: string): string {
  return createHmac('sha256', key).update(`member ${memberName}`).digest('base64url').slice(0, MEMBER_LENGTH);
}

/** It covers the id, so a tag cannot be moved to another. */
function proofOf(key: KeyObject, { memberCode, id }: TaggedId): string {
  return createHmac('sha256', key).update(`id ${memberCode}${id}`, 'latin1').digest('base64url').slice(0, PROOF_LENGTH);
}
