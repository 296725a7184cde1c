import { isIP } from 'node:net';
import { parseAddress } from '../../common/address.ts';
import { SetupError } from '../../common/errors.ts';
import type { Member } from '../../ring/member.ts';
import { type LabelLimits, parseEndpoint } from './options.ts';

const ROLES = ['observer', 'member', 'unhealthy', 'left'] as const;

/** @internal What a node says of itself. */
export interface ProfileFields extends Member {
  /** Its gossip address: an IP address and a port. */
  readonly gossip: string;
  /** An `observer` is not listed. The others show as alive, unhealthy and leave. */
  readonly role: (typeof ROLES)[number];
  /** Rises each time the name passes to another process. */
  readonly generation: number;
}

/** @internal The fields with their encoding, which travels in every record of the node. */
export interface NodeProfile extends ProfileFields {
  /** As its author wrote it, so that fields from a newer version are passed on. */
  readonly text: string;
  readonly bytes: number;
}

/** What one datagram has room for. */
const MAX_PROFILE_BYTES = 1280;
const RESERVED_LABEL_PREFIX = '__';

/** @internal Throws a SetupError for a profile that peers would refuse. */
export function makeProfile(fields: ProfileFields, limits: LabelLimits): NodeProfile {
  const { gossip, role, generation, name, address, weight, labels } = fields;
  const problem = labelProblem(labels, limits);
  if (problem !== undefined) throw new SetupError(`gossip: ${problem}`);
  return parseProfile(JSON.stringify([gossip, role, generation, name, address, weight, labels]));
}

/** @internal Throws unless the text is a valid profile. Label limits are checked apart, by `labelProblem`. */
export function parseProfile(text: string): NodeProfile {
  const bytes = Buffer.byteLength(text);
  ensure(bytes <= MAX_PROFILE_BYTES, `name, addresses and labels take ${bytes} bytes; ${MAX_PROFILE_BYTES} fit`);
  const fields: unknown = JSON.parse(text);
  ensure(Array.isArray(fields), 'a profile must be a list');
  const [gossip, role, generation, name, address, weight, labels]: unknown[] = fields;
  ensure(typeof gossip === 'string', 'the gossip address must be text');
  const { host, port } = parseEndpoint(gossip);
  ensure(isIP(host) !== 0 && port > 0, 'the gossip address must be an IP address and a port');
  const knownRole = ROLES.find((known) => known === role);
  ensure(knownRole !== undefined, 'unknown role');
  ensure(typeof generation === 'number' && Number.isSafeInteger(generation) && generation >= 0, 'bad generation');
  ensure(typeof name === 'string' && /^\P{Cc}+$/u.test(name), 'a name must be text without control characters');
  ensure(typeof address === 'string', 'an address must be text');
  if (knownRole !== 'observer') parseAddress(address);
  ensure(typeof weight === 'number' && Number.isFinite(weight) && weight >= 0, 'a weight must be a number from 0 up');
  ensure(isLabels(labels), 'labels must map text to text');
  return { gossip, role: knownRole, generation, name, address, weight, labels: Object.freeze(labels), text, bytes };
}

/** @internal What is wrong with the labels, or undefined if they are within the limits. */
export function labelProblem(labels: Member['labels'], limits: LabelLimits): string | undefined {
  if (!isLabels(labels)) return 'labels must map text to text';
  const entries = Object.entries(labels);
  if (entries.length > limits.count) return `${entries.length} labels, but labelLimits.count is ${limits.count}`;
  for (const [key, value] of entries) {
    const label = `label ${JSON.stringify(key)}`;
    if (key.startsWith(RESERVED_LABEL_PREFIX)) return `${label} starts with the reserved "${RESERVED_LABEL_PREFIX}"`;
    if (Buffer.byteLength(key) > limits.keyBytes) return `${label} has a key above ${limits.keyBytes} bytes`;
    if (Buffer.byteLength(value) > limits.valueBytes) return `${label} has a value above ${limits.valueBytes} bytes`;
  }
  return undefined;
}

function isLabels(value: unknown): value is Record<string, string> {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return false;
  return Object.values(value).every((label) => typeof label === 'string');
}

function ensure(condition: boolean, problem: string): asserts condition {
  if (!condition) throw new SetupError(`gossip: ${problem}`);
}
