export interface Flushable {
  flush(): void;
}

let due: Flushable[] = [];

function flushAll(): void {
  const batch = due;
  due = [];
  for (const each of batch) each.flush();
}

/**
 * Puts work off until the end of this turn of the event loop. By then a small body has followed its head, and the same
 * work for many connections runs in a row, which is quicker than between their reads.
 */
export function flushSoon(work: Flushable): void {
  if (due.push(work) === 1) setImmediate(flushAll);
}
