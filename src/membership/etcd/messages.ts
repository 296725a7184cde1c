// The parts of etcd's v3 API that are used. In JSON, bytes are base64, 64-bit numbers are text, and a zero is left out.

interface EtcdReply {
  readonly header: { readonly revision?: string; readonly raft_term?: string };
}

/** A key as a range or a watch gives it. */
export interface KeyValue {
  readonly key: string;
  readonly value?: string;
  readonly create_revision?: string;
  readonly mod_revision: string;
  /** Too large for a number. */
  readonly lease?: string;
}

/** Of `kv/range`. `count` is of all keys in the range, whatever the limit. */
export interface RangeReply extends EtcdReply {
  readonly kvs?: readonly KeyValue[];
  readonly count?: string;
}

/** Of `kv/txn`. `succeeded` says that its conditions held. */
export interface TxnReply extends EtcdReply {
  readonly succeeded?: boolean;
  readonly responses?: readonly { readonly response_range?: RangeReply }[];
}

/** Of `lease/grant`, `lease/keepalive` and `lease/timetolive`. */
export interface LeaseReply extends EtcdReply {
  readonly ID: string;
  /** Seconds. Absent when a keepalive finds no such lease. */
  readonly TTL?: string;
  readonly grantedTTL?: string;
}

/** A put has no type. */
export interface WatchEvent {
  readonly type?: 'DELETE';
  readonly kv: KeyValue;
}

/** One message of a watch's stream. */
export interface WatchReply extends EtcdReply {
  readonly canceled?: boolean;
  readonly cancel_reason?: string;
  readonly events?: readonly WatchEvent[];
}

/** For keys and values in a request. */
export const toBase64 = (text: string): string => Buffer.from(text).toString('base64');
/** Bytes that are not UTF-8 become U+FFFD. */
export const fromBase64 = (bytes = ''): string => Buffer.from(bytes, 'base64').toString();

/** A transaction's condition that the key was last written at this revision, where 0 means that it is absent. */
export function unchangedSince(key: string, revision: number): object {
  return { key: toBase64(key), target: 'MOD', result: 'EQUAL', mod_revision: String(revision) };
}

/** A transaction's condition that the key was created at this revision, where 0 means that it is absent. */
export function createdAt(key: string, revision: number): object {
  return { key: toBase64(key), target: 'CREATE', result: 'EQUAL', create_revision: String(revision) };
}

/** A transaction's step that deletes a key. */
export function deleteRequest(key: string): object {
  return { request_delete_range: { key: toBase64(key) } };
}

/** A transaction's condition that the key is there, with this value. */
export function hasValue(key: string, value: string): object {
  return { key: toBase64(key), target: 'VALUE', result: 'EQUAL', value: toBase64(value) };
}

/** A transaction's step that writes a key. With a lease, the key goes when the lease does. */
export function putRequest(key: string, value: string, lease?: string): object {
  return { request_put: { key: toBase64(key), value: toBase64(value), lease } };
}
