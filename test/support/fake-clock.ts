/** Time that moves only when told to. Timers due at the same moment run in the order they were set. */
export class FakeClock {
  time = 0;
  wallOffset = 1_700_000_000_000;
  /** Timers set and neither run nor cancelled. */
  pending = 0;
  #heap = [];
  #serial = 0;

  now() {
    return this.time;
  }

  wall() {
    return this.time + this.wallOffset;
  }

  after(ms, run) {
    const timer = { at: this.time + Math.max(ms, 0), serial: this.#serial++, run };
    this.pending++;
    this.#push(timer);
    return { cancel: () => void this.#disarm(timer) };
  }

  /** Runs the next timer due by `limit`, and says whether there was one. */
  step(limit = Number.POSITIVE_INFINITY) {
    while (this.#heap.length > 0 && this.#heap[0].at <= limit) {
      const timer = this.#pop();
      const run = this.#disarm(timer);
      if (!run) continue;
      this.time = Math.max(this.time, timer.at);
      run();
      return true;
    }
    return false;
  }

  advance(ms) {
    const end = this.time + ms;
    while (this.step(end));
    this.time = end;
  }

  /** Like `advance`, for code that awaits between timers. */
  async advanceAsync(ms) {
    const end = this.time + ms;
    do await new Promise(setImmediate);
    while (this.step(end));
    this.time = end;
  }

  #disarm(timer) {
    const { run } = timer;
    if (run) this.pending--;
    timer.run = undefined;
    return run;
  }

  #push(timer) {
    const heap = this.#heap;
    let at = heap.length;
    while (at > 0 && earlier(timer, heap[(at - 1) >> 1])) {
      heap[at] = heap[(at - 1) >> 1];
      at = (at - 1) >> 1;
    }
    heap[at] = timer;
  }

  #pop() {
    const heap = this.#heap;
    const first = heap[0];
    const last = heap.pop();
    if (heap.length === 0) return first;
    let at = 0;
    for (let child = 1; child < heap.length; child = 2 * at + 1) {
      if (child + 1 < heap.length && earlier(heap[child + 1], heap[child])) child++;
      if (!earlier(heap[child], last)) break;
      heap[at] = heap[child];
      at = child;
    }
    heap[at] = last;
    return first;
  }
}

const earlier = (a, b) => a.at < b.at || (a.at === b.at && a.serial < b.serial);
