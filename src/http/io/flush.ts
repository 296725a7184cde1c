/** Work that can be put off until the end of this turn of the event loop. */
export interface Flushable {
  flush(): void;
}

let due: Flushable[] = [];
let dueLast: Flushable[] = [];
let scheduled = false;
let flushing = false;
let flushedAt = 0;

function flushAll(): void {
  flushing = true;
  flushedAt = performance.now();
  try {
    while (due.length + dueLast.length > 0) {
      const batch = due.length > 0 ? due : dueLast;
      if (batch === due) due = [];
      else dueLast = [];
      for (const each of batch) each.flush();
    }
  } finally {
    flushing = false;
    scheduled = false;
    if (due.length + dueLast.length > 0) schedule();
  }
}

function schedule(): void {
  if (!scheduled) setImmediate(flushAll);
  scheduled = true;
}

/**
 * Puts work off until the end of this turn of the event loop. By then a small body has followed its head, and the same
 * work for many connections runs in a row, which is much quicker than between their system calls. Work that is put off
 * from there runs in the same turn, after all that was due before.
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

/** Whether a flush is running. Work that is put off now still runs before anything more is read. */
export function isFlushing(): boolean {
  return flushing;
}

/** `performance.now()`, read only once for all the work of one flush. */
export function turnTime(): number {
  return flushing ? flushedAt : performance.now();
}
