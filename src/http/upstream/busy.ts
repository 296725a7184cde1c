const NEVER = 2 ** 31 - 1;

let busy = 0;
let timer: NodeJS.Timeout | undefined;

/**
 * Keeps the process running while any connection is busy. Pooled sockets themselves never do, since switching that on
 * and off for each request costs two calls into Node's core.
 */
export function countBusy(change: 1 | -1): void {
  busy += change;
  if (busy === 0) timer?.unref();
  else if (busy === 1) timer = timer?.ref() ?? setInterval(() => {}, NEVER);
}
