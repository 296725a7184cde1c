export interface Flushable {
  flush(): void;
}

let due: Flushable[] = [];
let dueLast: Flushable[] = [];
let scheduled = false;

function flushAll(): void {
  const batch = due;
  due = [];
  try {
    for (const each of batch) each.flush();
  } finally {
    const last = dueLast;
    dueLast = [];
    scheduled = false;
    if (due.length > 0) schedule();
    for (const each of last) each.flush();
  }
}

function schedule(): void {
  if (!scheduled) setImmediate(flushAll);
  scheduled = true;
}

/**
 * Puts work off until the end of this turn of the event loop. By then a small body has followed its head, and the same
 * work for many connections runs in a row, which is quicker than between their reads.
 */
export function flushSoon(work: Flushable): void {
  due.push(work);
  schedule();
}

/** For a write that gathers those of others: it follows all the work that `flushSoon` has put off. */
export function flushLast(work: Flushable): void {
  dueLast.push(work);
  schedule();
}
