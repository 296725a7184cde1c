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
 * A response head waits for the end of this turn of the event loop: most bodies follow within it, and then the whole
 * response is one write. One pass serves all responses.
 */
export function flushSoon(response: Flushable): void {
  if (due.push(response) === 1) setImmediate(flushAll);
}
