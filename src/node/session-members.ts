import { hasNoAddress } from '../common/invalid-host.ts';
import { type HandoffViewRecord, isGone } from '../ownership/handoff/controller.ts';
import type { AnswerWatch } from '../ownership/linger/planner.ts';
import type { Member } from '../ring/member.ts';

/** Beyond this many members that are off the list, the one that left first is forgotten. */
const MAX_DEPARTED = 256;

/** The members that a session may be with: all on the list but the dead, and those off it that still answer. */
export class SessionMembers {
  all: readonly Member[] = [];
  readonly #answers: AnswerWatch;
  readonly #changed: () => void;
  #records: readonly (Member & HandoffViewRecord)[] | undefined;
  #listed: readonly Member[] = [];
  #departed: readonly Member[] = [];

  constructor(answers: AnswerWatch, changed: () => void) {
    this.#answers = answers;
    this.#changed = changed;
  }

  /** Without a list it forgets them all, as it should on a node whose routes have no sessions. */
  setList(records: readonly (Member & HandoffViewRecord)[] | undefined): void {
    if (records === this.#records) return;
    // A pod that is kept listed while it is away has no address there, though it may still answer at its old one.
    const present = records?.filter(({ address }) => !hasNoAddress(address)) ?? [];
    const names = new Set(present.map(({ name }) => name));
    const departed = records ? [...this.#departed, ...this.#listed].filter(({ name }) => !names.has(name)) : [];
    this.#records = records;
    this.#listed = present.filter((record) => !isGone(record));
    this.#setDeparted(departed.slice(-MAX_DEPARTED));
  }

  /** One that is dead is forgotten at once, because its address may soon be another service's. */
  #setDeparted(departed: readonly Member[]): void {
    const answers = this.#answers;
    this.#departed = departed;
    this.all = [...this.#listed, ...departed];
    answers.watch(departed, () => this.#setDeparted(departed.filter((member) => !answers.isDead(member))));
    this.#changed();
  }
}
