import type { Member } from '../ring/member.ts';
import { allAlive, ListSource } from './list-source.ts';
import { checkMembers } from './validate.ts';

/** A list given by the config or the program. */
export class StaticSource extends ListSource {
  #list: readonly Member[];
  #started = false;

  constructor(members: readonly Member[]) {
    super();
    this.#list = checkMembers(members);
  }

  async start(): Promise<void> {
    this.#started = true;
    this.publish(allAlive(this.#list));
  }

  /** Throws a SetupError for a bad list, and the old one stands. */
  replace(members: readonly Member[]): void {
    this.#list = checkMembers(members);
    if (this.#started) this.publish(allAlive(this.#list));
  }
}
