import { isLoopback, parseAddress } from '../common/address.ts';

// Questions about normalised addresses, for the checks that compare one setting with another.

/** Whether it stands for every interface, as 0.0.0.0 and [::] do. */
export function isWildcard(text: string): boolean {
  const address = parseAddress(text);
  return address.kind === 'tcp' && /^(?:0\.0\.0\.0|[0:]*:[0:]*)$/.test(address.host);
}

/** Whether only this machine can reach it. */
export function isLocal(text: string): boolean {
  const address = parseAddress(text);
  return address.kind === 'unix' || isLoopback(address.host);
}

/** Whether both name one socket, TLS or not. */
export function isSameAddress(first: string, second: string): boolean {
  const plain = (text: string) => text.replace(/^https:\/\//, '').replace(/^localhost:/i, '127.0.0.1:');
  return plain(first) === plain(second);
}

/** Whether a connection from this machine to `target` would arrive at a server on `listen`. */
export function reaches(target: string, listen: string): boolean {
  const [to, on] = [parseAddress(target), parseAddress(listen)];
  if (to.kind === 'unix' || on.kind === 'unix') return target === listen;
  if (to.port !== on.port || to.port === 0) return false;
  return isSameAddress(target, listen) || (isWildcard(listen) && (isLoopback(to.host) || isWildcard(target)));
}
