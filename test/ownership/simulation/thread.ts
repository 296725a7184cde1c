/** An event loop that can be paused or killed. It is also the clock of the code that runs on it. */
export class SimulatedThread {
  dead = false;
  pauses = 0;
  /** Timers set through `after`, and neither run nor cancelled. */
  timers = 0;
  #clock;
  #backlog;

  /** At a `rate` of 1.05 its clock gains 5%. */
  constructor(clock, rate = 1) {
    this.#clock = clock;
    this.rate = rate;
  }

  get paused() {
    return this.#backlog !== undefined;
  }

  now() {
    return this.#clock.now() * this.rate;
  }

  wall() {
    return this.#clock.wall();
  }

  after(ms, run) {
    let armed = true;
    const disarm = () => {
      if (armed) this.timers--;
      armed = false;
    };
    this.timers++;
    // Rounding must not make it early by this thread's clock, or code that waits for the rest would never get there.
    const timer = this.post(this.rate === 1 ? ms : ms / this.rate + 1e-6, () => {
      if (!armed) return;
      disarm();
      run();
    });
    return {
      cancel() {
        disarm();
        timer.cancel();
      },
    };
  }

  /** Something from outside arrives in `ms`. */
  post(ms, run) {
    return this.#clock.after(ms, () => this.run(run));
  }

  run(task) {
    if (this.#backlog) this.#backlog.push(task);
    else if (!this.dead) task();
  }

  pause(ms) {
    if (this.paused) return;
    const backlog = [];
    this.#backlog = backlog;
    this.pauses++;
    this.#clock.after(ms, () => {
      this.#backlog = undefined;
      for (const task of backlog) this.run(task);
    });
  }

  /** Makes a channel to this thread that delays each task by `delay()` and keeps their order. */
  channel(delay) {
    const queue = [];
    return (task) => {
      queue.push(task);
      this.post(delay(), () => queue.shift()());
    };
  }
}
