// The parts of etcd's v3 API that are used. In JSON, bytes are base64, 64-bit numbers are text, and a zero is left out.

export interface EtcdReply {
  readonly header: { readonly revision?: string; readonly raft_term?: string };
}

export interface KeyValue {
  readonly key: string;
  readonly value?: string;
  readonly create_revision?: string;
  readonly mod_revision: string;
  /** Too large for a number. */
  readonly lease?: string;
}

export interface RangeReply extends EtcdReply {
  readonly kvs?: readonly KeyValue[];
  readonly count?: string;
  readonly more?: boolean;
}

export interface TxnReply extends EtcdReply {
  readonly succeeded?: boolean;
  readonly responses?: readonly { readonly response_range?: RangeReply }[];
}

export interface LeaseReply extends EtcdReply {
  readonly ID: string;
  /** Seconds. Absent when a keepalive finds no such lease. */
  readonly TTL?: string;
  readonly grantedTTL?: string;
}

export interface WatchEvent {
  readonly type?: 'DELETE';
  readonly kv: KeyValue;
}

export interface WatchReply extends EtcdReply {
  readonly canceled?: boolean;
  readonly cancel_reason?: string;
  readonly compact_revision?: string;
  readonly events?: readonly WatchEvent[];
}

export const toBase64 = (text: string): string => Buffer.from(text).toString('base64');
export const fromBase64 = (bytes = ''): string => Buffer.from(bytes, 'base64').toString();

/** A transaction's condition that the key was last written at this revision, where 0 means that it is absent. */
export function unchangedSince(key: string, revision: number): object {
  return { key: toBase64(key), target: 'MOD', result: 'EQUAL', mod_revision: String(revision) };
}
