import {
  type FieldReader,
  fieldReader,
  isAddress,
  isBoolean,
  isCount,
  isMap,
  isText,
  listOf,
  orAbsent,
} from '../../common/json-fields.ts';
import type { Keyring } from '../../common/keyring.ts';
import { type EncodedLingering, isEncodedLingering } from '../../ring/lingering.ts';
import type { Range } from '../../ring/ranges.ts';

const VERSION = 1;
/** The `purpose` of the Keyring for these messages. */
export const HANDOFF_PURPOSE = 'handoff';
/** A longer message is refused unread. `MAX_RANGES` ranges fit. */
export const MAX_MESSAGE_BYTES = 4 * 1024 * 1024;
/** In one ask or reply. */
export const MAX_RANGES = 100_000;
/** In one reply. */
export const MAX_REFERRALS = 10_000;
const MAX_KNOWN = 4;
/** How many ms an ask may be parked. Well inside the idle timeouts of proxies and firewalls. */
export const LONGEST_POLL = 2000;

/** All that lingers at one member. `id` is new with every change, and empty while nothing does. */
export interface LingeringNotice {
  readonly id: string;
  readonly groups: EncodedLingering;
}

/**
 * "Which of these ranges do you own, or still release?" With no ranges it only asks whether the peer is idle, or waits
 * for a change of what lingers there.
 */
export interface HandoffAsk {
  readonly ring: string;
  /** The reply must repeat it, so that a recorded reply answers no later ask. */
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
  /** `first` is answered at once, with referrals; `wait` once something is free; `force` also cuts what is open. */
  readonly mode: 'first' | 'wait' | 'force';
  /** From a reply that said to ask again; else empty. */
  readonly token: string;
  /** The asker's etcd revision and highest epoch. Both 0 without etcd. */
  readonly revision: number;
  readonly epoch: number;
  /** The `id` of the last notice that the asker has from this peer. Absent from a release that knows no lingering. */
  readonly lingering?: string | undefined;
  /** The ask announces that keys linger at the asker. */
  readonly keeps?: boolean | undefined;
}

/** The answer to an ask. `instance` and `epoch` are those of the peer that answers. */
export interface HandoffReply {
  readonly nonce: string;
  readonly instance: string;
  /** The part of the ask's ranges that the asker may not take yet. */
  readonly blocked: readonly Range[];
  /** The peer owns and releases nothing at all. */
  readonly idle: boolean;
  /** The addresses of other nodes to ask. */
  readonly referrals: readonly string[];
  /** If not empty, the ask was not acted on: send it again with this, to show that it is no replay. */
  readonly token: string;
  readonly epoch: number;
  /** Only if it is another than the asker has. */
  readonly lingering?: LingeringNotice | undefined;
  /** To a `first` ask: the peer has run for long enough that its referrals name all members at which keys linger. */
  readonly established?: boolean | undefined;
}

/** `refused`: nothing listens there, or no connection could be made. `fault`: anything else, worth another try. */
export type AskResult = HandoffReply | 'refused' | 'fault';

/** Carries asks: over HTTP in a node, and in memory in the simulation. */
export interface HandoffNetwork {
  /**
   * Calls `done` once, and never before it has returned. Returns a function that abandons the ask; `done` is ignored
   * from then on. A peer may take `LONGEST_POLL` to answer; the client abandons an ask that takes much longer.
   */
  send(address: string, ask: HandoffAsk, done: (result: AskResult) => void): () => void;
}

/** A message as it travels. */
export interface SignedBody {
  readonly body: string;
  /** Empty without a secret. */
  readonly proof: string;
}

/** A message that was refused. Its text goes to the peer, or into the log. */
export class HandoffMessageError extends Error {
  override readonly name = 'HandoffMessageError';
  readonly code: 'unproved' | 'malformed' | 'version';

  constructor(code: HandoffMessageError['code'], message: string) {
    super(message);
    this.code = code;
  }
}

/** The answer of a node that has no such exclusive ring. */
export function idleReply(ask: HandoffAsk, instance: string): HandoffReply {
  return { nonce: ask.nonce, instance, blocked: [], idle: true, referrals: [], token: '', epoch: 0 };
}

/** Adds the version and the type, and signs it if there is a secret. */
export function encodeHandoff(message: HandoffAsk | HandoffReply, keyring: Keyring): SignedBody {
  const body = JSON.stringify({ v: VERSION, type: 'mode' in message ? 'ask' : 'reply', ...message });
  return { body, proof: keyring.sign(body) };
}

/** Throws a HandoffMessageError. With a secret the message must prove it. */
export function decodeAsk(signed: SignedBody, keyring: Keyring): HandoffAsk {
  const field = decodeFields(signed, keyring, 'ask');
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
    lingering: field('lingering', orAbsent(isText)),
    keeps: field('keeps', orAbsent(isBoolean)),
  };
}

/** Like `decodeAsk`, and the reply must be to this very ask. */
export function decodeReply(signed: SignedBody, keyring: Keyring, ask: HandoffAsk): HandoffReply {
  const field = decodeFields(signed, keyring, 'reply');
  return {
    nonce: field('nonce', (value): value is string => value === ask.nonce),
    instance: field('instance', isText),
    blocked: field('blocked', listOf(isRange, MAX_RANGES)),
    idle: field('idle', isBoolean),
    referrals: field('referrals', listOf(isAddress, MAX_REFERRALS)),
    token: field('token', isText),
    epoch: field('epoch', isCount),
    lingering: field('lingering', orAbsent(isNotice)),
    established: field('established', orAbsent(isBoolean)),
  };
}

function isNotice(value: unknown): value is LingeringNotice {
  return isMap(value) && isText(value.id) && isEncodedLingering(value.groups);
}

/** Unknown fields are ignored, so that a later release can add some within this version. */
function decodeFields({ body, proof }: SignedBody, keyring: Keyring, type: string): FieldReader {
  if (body.length > MAX_MESSAGE_BYTES) {
    throw new HandoffMessageError('malformed', `The handoff ${type} is longer than ${MAX_MESSAGE_BYTES} bytes`);
  }
  if (keyring.keys.length > 0 && !keyring.verify(body, proof)) {
    throw new HandoffMessageError('unproved', `The handoff ${type} does not prove this node's secret`);
  }
  let message: unknown;
  try {
    message = JSON.parse(body);
  } catch {
    throw new HandoffMessageError('malformed', `The handoff ${type} is not JSON`);
  }
  const field = fieldReader(message, (fault) => new HandoffMessageError('malformed', `The handoff ${type} ${fault}`));
  const version = field('v', isCount);
  if (version !== VERSION) {
    throw new HandoffMessageError('version', `The handoff ${type} is version ${version}; this node reads ${VERSION}`);
  }
  field('type', (value): value is string => value === type);
  return field;
}

/** Whether it is a range of positions, as a message has them. */
export function isRange(value: unknown): value is Range {
  if (!Array.isArray(value) || value.length !== 2) return false;
  const [first, last] = value;
  return isCount(first) && isCount(last) && first <= last && last < 2 ** 32;
}
