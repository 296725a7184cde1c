import { toKey } from '../../src/ring/key.ts';

export const ALGORITHMS = ['ketama', 'rendezvous', 'nginx', 'ringpop'];

export function member(i, more = {}) {
  return { name: `m${i}`, address: `10.0.${i >> 8}.${i & 255}:8080`, weight: 1, labels: {}, ...more };
}

export const members = (count) => Array.from({ length: count }, (_, i) => member(i));

export const keys = (count) => Array.from({ length: count }, (_, i) => toKey(i % 7 === 0 ? `José-${i}` : `key-${i}`));

export const owners = (ring, list) => list.map((key) => ring.lookup(key)?.name);
