/** In ms. `keeps` never reaches its max, so it must end no session. `capped` often does. */
export const LINGER = { keeps: { idle: 400, max: 3_600_000 }, capped: { idle: 400, max: 700 } };

/** How a request's end reaches a gate and how the next one reaches a service both take time. */
const SLACK = 1;

/** Watches from the services' side that a key in use stays where it is, and that none stays for too long. */
export class SessionChecker {
  #sim;
  /** By key: where it was last used, how much is open on it, and when the last of that ended. */
  #keys = new Map();

  constructor(sim) {
    this.#sim = sim;
  }

  /** `addViolation` is called if the key was in use at another place. Returns the function that ends the use. */
  begin(key, place, addViolation) {
    const { clock, linger, keepsSessions } = this.#sim;
    const last = this.#keys.get(key);
    const isLive = last !== undefined && (last.open > 0 || clock.now() - last.endedAt < linger.idle - SLACK);
    if (keepsSessions && isLive && last.place !== place) addViolation('split', `${key} is taken away while in use`);
    const use = last?.place === place ? last : { place, open: 0 };
    this.#keys.set(key, use);
    use.open++;
    return () => {
      use.open--;
      use.endedAt = clock.now();
    };
  }
}

/** The `AnswerWatch` of a simulated node. */
export function answerWatch(thread, isDead) {
  let timer = null;
  const watch = (members, onDead) => {
    timer?.cancel();
    if (members.length === 0) return;
    timer = thread.after(200, () => (members.some(isDead) ? onDead() : watch(members, onDead)));
  };
  return { watch, isDead };
}
