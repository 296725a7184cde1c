import type { Timer } from '../../common/clock.ts';
import type { FullSyncer } from './full-syncer.ts';
import { recipientAt } from './messenger.ts';
import { shuffle } from './node-table.ts';
import { SeedList } from './seed-list.ts';
import type { SwimDeps } from './swim-deps.ts';

/** The longest that a dead entry can hold up the start of a cluster. */
const CONTACT_TIMEOUT = 1_000;
/** More entries are tried this often while earlier ones have yet to answer. */
const STAGGER = 50;
const FIRST_RETRY = 50;
const LONGEST_RETRY = 2_000;
const FIRST_REFRESH = 1_000;
const LONGEST_REFRESH = 30_000;
const PROBLEMS_SHOWN = 5;

const FAILURES = {
  refused: 'connection refused',
  silent: 'no answer',
  closed: 'hung up: is its secret or cluster name different?',
  unjoined: 'has not joined a cluster itself',
};

interface JoinAttempt {
  /** How many nodes have given the table of a cluster. */
  contacted: number;
  /** This node is on the join list, so it may start the cluster. */
  foundSelf: boolean;
  /** The ids that have answered, since two addresses may lead to one node. */
  readonly met: Set<number>;
  readonly failures: string[];
}

/** @internal Gets the first member list through the join list, or starts the cluster. */
export class Joiner {
  readonly seeds: SeedList;
  readonly #deps: SwimDeps;
  readonly #syncer: FullSyncer;

  constructor(deps: SwimDeps, syncer: FullSyncer) {
    this.#deps = deps;
    this.#syncer = syncer;
    this.seeds = new SeedList(deps);
  }

  /** Tries until it has joined, and gives the number of nodes contacted. */
  async join(): Promise<number> {
    const { settings, timers, random, table, listener } = this.#deps;
    const noList = settings.joinFile === undefined && settings.join.every(({ port }) => port === 0);
    for (let wait = FIRST_RETRY; ; wait = Math.min(2 * wait, LONGEST_RETRY)) {
      await this.seeds.refresh();
      const { contacted, foundSelf, failures } = await this.#attempt();
      if (contacted > 0 || foundSelf || noList) {
        // A hang-up suggests a wrong secret, but must not block the start: a port proxy hangs up for a dead node too.
        const hungUp = table.peerCount === 0 && failures.find((failure) => failure.endsWith(FAILURES.closed));
        listener.problem('join', hungUp ? `gossip has started a cluster of its own: ${hungUp}` : null);
        this.#scheduleRefresh(FIRST_REFRESH);
        return contacted;
      }
      const causes = [...this.seeds.problems, ...failures.sort()].slice(0, PROBLEMS_SHOWN);
      listener.problem(
        'join',
        `gossip cannot join, and keeps trying: ${causes.join('; ') || 'the join list is empty'}`,
      );
      await new Promise<void>((resolve) => timers.after(wait * (0.5 + random() / 2), resolve));
    }
  }

  /** Often at first: nodes that start together may each have found only themselves in DNS. */
  #scheduleRefresh(wait: number): void {
    this.#deps.timers.after(wait, () => {
      void this.seeds.refresh().then(() => this.#scheduleRefresh(Math.min(2 * wait, LONGEST_REFRESH)));
    });
  }

  #attempt(): Promise<JoinAttempt> {
    const { settings, timers, random, table } = this.#deps;
    const own = table.self.profile.gossip;
    const waiting = this.seeds.addresses.filter((address) => address !== own);
    const foundSelf = this.seeds.addresses.includes(own);
    shuffle(waiting, random);
    const attempt: JoinAttempt = { contacted: 0, foundSelf, met: new Set(), failures: [] };
    let underWay = 0;
    let stagger: Timer | undefined;

    return new Promise((resolve) => {
      const finish = (): void => {
        waiting.length = 0;
        stagger?.cancel();
        resolve(attempt);
      };
      const launch = (count: number): void => {
        for (const address of waiting.splice(0, count)) {
          underWay++;
          void this.#contact(address, attempt).then((gotList) => {
            underWay--;
            // One list is enough to go on with, so dead entries get only a moment more.
            if (gotList && ++attempt.contacted === 1) timers.after(settings.probeTimeout, finish);
            if (attempt.contacted >= settings.joinSize) finish();
            else launch(gotList ? 0 : 1);
          });
        }
        if (underWay === 0 && waiting.length === 0) finish();
      };
      const launchBatch = (): void => {
        stagger = timers.after(STAGGER, launchBatch);
        launch(settings.joinSize);
      };
      launchBatch();
    });
  }

  /** Says whether the address gave the list of a cluster. */
  async #contact(address: string, attempt: JoinAttempt): Promise<boolean> {
    const { table, events, messenger } = this.#deps;
    const fail = (failure: keyof typeof FAILURES): false => {
      attempt.failures.push(`${address}: ${FAILURES[failure]}`);
      events.emit('joinFailed', { address, reason: FAILURES[failure] });
      return false;
    };
    const hello = await messenger.identify(address, CONTACT_TIMEOUT);
    if (typeof hello === 'string') return fail(hello);
    attempt.foundSelf ||= hello.from === table.self.id;
    if (hello.from === table.self.id || attempt.met.has(hello.from)) return false;
    attempt.met.add(hello.from);
    // Even with a node that has not joined: those that start a cluster together then know each other at once.
    const answer = await this.#syncer.sync(recipientAt(address, hello.from), 'join');
    return answer?.joined || fail(answer === undefined ? 'silent' : 'unjoined');
  }
}
