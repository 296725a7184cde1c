import { connect, type NetConnectOpts, type Socket } from 'node:net';

/** All sockets read into this, and what arrived is copied out at once. */
const SHARED = Buffer.allocUnsafeSlow(64 * 1024);
/** A read that fills its buffer is part of a long body. The next is larger, and has a buffer that needs no copy. */
const BULK_BYTES = 256 * 1024;

function copyOfShared(length: number): Buffer {
  const chunk = Buffer.allocUnsafe(length);
  SHARED.copy(chunk, 0, 0, length);
  return chunk;
}

/** Like `net.connect`, whose sockets allocate 64 KiB outside the heap for each read, however short. */
export function connectThrifty(options: NetConnectOpts): Socket {
  let next = SHARED;
  const callback = (length: number): boolean => {
    const chunk = next === SHARED ? copyOfShared(length) : next.subarray(0, length);
    next = length === next.length ? Buffer.allocUnsafeSlow(BULK_BYTES) : SHARED;
    return socket.push(chunk);
  };
  const socket = connect({ ...options, onread: { buffer: () => next, callback } });
  return socket;
}
