import { parseAddress } from '../address.ts';
import type { Keyring } from '../keyring.ts';
import type { Range } from '../ring/ranges.ts';

const VERSION = 1;
/** The `purpose` of the Keyring for these messages. */
export const HANDOFF_PURPOSE = 'handoff';
export const MAX_MESSAGE_BYTES = 4 * 1024 * 1024;
export const MAX_RANGES = 100_000;
export const MAX_REFERRALS = 10_000;
const MAX_TEXT = 1024;
const MAX_KNOWN = 4;

/** "Which of these ranges do you own, or still release?" With no ranges it only asks whether the peer is idle. */
export interface Ask {
  readonly ring: string;
  readonly nonce: string;
  /** The asker. `instance` is new with every process. */
  readonly name: string;
  readonly address: string;
  readonly instance: string;
  /** What the positions mean. */
  readonly space: string;
  /** The asker's ring checksum, then those of other rings whose members it asks already. */
  readonly known: readonly string[];
  readonly ranges: readonly Range[];
  /** `first` is answered at once, with referrals; `wait` and `force` once something is free. */
  readonly mode: 'first' | 'wait' | 'force';
  /** From a reply that said to ask again; else empty. */
  readonly token: string;
  /** Both 0 without etcd. */
  readonly revision: number;
  readonly epoch: number;
}

export interface Reply {
  readonly nonce: string;
  readonly instance: string;
  readonly blocked: readonly Range[];
  /** The peer owns and releases nothing at all. */
  readonly idle: boolean;
  /** The addresses of other nodes to ask. */
  readonly referrals: readonly string[];
  /** If not empty, the ask was not acted on: send it again with this, to show that it is no replay. */
  readonly token: string;
  readonly epoch: number;
}

export interface Sealed {
  readonly body: string;
  /** Empty without a secret. */
  readonly proof: string;
}

export class HandoffMessageError extends Error {
  override readonly name = 'HandoffMessageError';
  readonly code: 'unproved' | 'malformed' | 'version';

  constructor(code: HandoffMessageError['code'], message: string) {
    super(message);
    this.code = code;
  }
}

/** The answer of a node that has no such exclusive ring. */
export function holdsNothing(ask: Ask, instance: string): Reply {
  return { nonce: ask.nonce, instance, blocked: [], idle: true, referrals: [], token: '', epoch: 0 };
}

export function seal(message: Ask | Reply, keyring: Keyring): Sealed {
  const body = JSON.stringify({ v: VERSION, type: 'mode' in message ? 'ask' : 'reply', ...message });
  return { body, proof: keyring.sign(body) };
}

/** Throws a HandoffMessageError. With a secret the message must prove it. */
export function openAsk(sealed: Sealed, keyring: Keyring): Ask {
  const field = open(sealed, keyring, 'ask');
  return {
    ring: field('ring', isText),
    nonce: field('nonce', isText),
    name: field('name', isText),
    address: field('address', isAddress),
    instance: field('instance', isText),
    space: field('space', isText),
    known: field('known', listOf(isText, MAX_KNOWN)),
    ranges: field('ranges', listOf(isRange, MAX_RANGES)),
    mode: field('mode', (value) => value === 'first' || value === 'wait' || value === 'force'),
    token: field('token', isText),
    revision: field('revision', isCount),
    epoch: field('epoch', isCount),
  };
}

/** Like `openAsk`, and the reply must be to this very ask. */
export function openReply(sealed: Sealed, keyring: Keyring, ask: Ask): Reply {
  const field = open(sealed, keyring, 'reply');
  return {
    nonce: field('nonce', (value): value is string => value === ask.nonce),
    instance: field('instance', isText),
    blocked: field('blocked', listOf(isRange, MAX_RANGES)),
    idle: field('idle', (value) => typeof value === 'boolean'),
    referrals: field('referrals', listOf(isAddress, MAX_REFERRALS)),
    token: field('token', isText),
    epoch: field('epoch', isCount),
  };
}

type Check<Value> = (value: unknown) => value is Value;
type FieldReader = <Value>(name: string, check: Check<Value>) => Value;

/** Unknown fields are ignored, so that a later release can add some within this version. */
function open({ body, proof }: Sealed, keyring: Keyring, type: string): FieldReader {
  if (body.length > MAX_MESSAGE_BYTES) {
    throw new HandoffMessageError('malformed', `The handoff ${type} is longer than ${MAX_MESSAGE_BYTES} bytes`);
  }
  if (keyring.keys.length > 0 && !keyring.verify(body, proof)) {
    throw new HandoffMessageError('unproved', `The handoff ${type} does not prove this node's secret`);
  }
  let message: Record<string, unknown> | null;
  try {
    message = JSON.parse(body);
  } catch {
    throw new HandoffMessageError('malformed', `The handoff ${type} is not JSON`);
  }
  const field: FieldReader = (name, check) => {
    const value = message?.[name];
    if (check(value)) return value;
    throw new HandoffMessageError('malformed', `The handoff ${type} has a missing or wrong "${name}"`);
  };
  const version = field('v', isCount);
  if (version !== VERSION) {
    throw new HandoffMessageError('version', `The handoff ${type} is version ${version}; this node reads ${VERSION}`);
  }
  field('type', (value): value is string => value === type);
  return field;
}

function isText(value: unknown): value is string {
  return typeof value === 'string' && value.length <= MAX_TEXT;
}

function isCount(value: unknown): value is number {
  return Number.isSafeInteger(value) && (value as number) >= 0;
}

function isRange(value: unknown): value is Range {
  if (!Array.isArray(value) || value.length !== 2) return false;
  const [first, last] = value;
  return isCount(first) && isCount(last) && first <= last && last < 2 ** 32;
}

function isAddress(value: unknown): value is string {
  try {
    return isText(value) && Boolean(parseAddress(value));
  } catch {
    return false;
  }
}

function listOf<Item>(check: Check<Item>, limit: number): Check<Item[]> {
  return (value): value is Item[] => Array.isArray(value) && value.length <= limit && value.every(check);
}
