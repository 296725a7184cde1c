import type { Timer } from '../../common/clock.ts';
import type { SwimDeps } from './deps.ts';
import type { FullSyncer } from './full-sync.ts';
import { type Messenger, recipientAt } from './messenger.ts';
import { shuffle } from './node-table.ts';
import type { SeedList } from './seed-list.ts';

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
  contacted: number;
  foundSelf: boolean;
  readonly failures: string[];
}

/** @internal Gets the first member list through the join list, or starts the cluster. */
export class Joiner {
  readonly #deps: SwimDeps;
  readonly #messenger: Messenger;
  readonly #syncer: FullSyncer;
  readonly #seeds: SeedList;

  constructor(deps: SwimDeps, messenger: Messenger, syncer: FullSyncer, seeds: SeedList) {
    this.#deps = deps;
    this.#messenger = messenger;
    this.#syncer = syncer;
    this.#seeds = seeds;
  }

  /** Tries until it has joined, and gives the number of nodes contacted. */
  async join(report: (problem: string | null) => void): Promise<number> {
    const { settings, timers, random, table } = this.#deps;
    const noList = settings.joinFile === undefined && settings.join.every(({ port }) => port === 0);
    for (let wait = FIRST_RETRY; ; wait = Math.min(2 * wait, LONGEST_RETRY)) {
      await this.#seeds.refresh();
      const { contacted, foundSelf, failures } = await this.#attempt();
      if (contacted > 0 || foundSelf || noList) {
        // It must not block the start, as a port proxy hangs up for a dead node too.
        const stranger = table.peerCount === 0 && failures.find((failure) => failure.endsWith(FAILURES.closed));
        report(stranger ? `gossip has started a cluster of its own: ${stranger}` : null);
        this.#scheduleRefresh(FIRST_REFRESH);
        return contacted;
      }
      const causes = [...this.#seeds.problems, ...failures.sort()].slice(0, PROBLEMS_SHOWN);
      report(`gossip cannot join, and keeps trying: ${causes.join('; ') || 'the join list is empty'}`);
      await new Promise<void>((resolve) => timers.after(wait * (0.5 + random() / 2), resolve));
    }
  }

  /** Often at first: nodes that start together may each have found only themselves in DNS. */
  #scheduleRefresh(wait: number): void {
    this.#deps.timers.after(wait, () => {
      void this.#seeds.refresh().then(() => this.#scheduleRefresh(Math.min(2 * wait, LONGEST_REFRESH)));
    });
  }

  #attempt(): Promise<JoinAttempt> {
    const { settings, timers, random, table } = this.#deps;
    const own = table.self.profile.gossip;
    const waiting = shuffle(
      this.#seeds.addresses.filter((address) => address !== own),
      random,
    );
    const round: JoinAttempt = { contacted: 0, foundSelf: this.#seeds.addresses.includes(own), failures: [] };
    const met = new Set<number>();
    let underWay = 0;
    let stagger: Timer | undefined;

    return new Promise((resolve) => {
      const finish = (): void => {
        waiting.length = 0;
        stagger?.cancel();
        resolve(round);
      };
      const launch = (count: number): void => {
        for (const address of waiting.splice(0, count)) {
          underWay++;
          void this.#contact(address, round, met).then((gotList) => {
            underWay--;
            // One list is enough to go on with, so dead entries get only a moment more.
            if (gotList && ++round.contacted === 1) timers.after(settings.probeTimeout, finish);
            if (round.contacted >= settings.joinSize) finish();
            else launch(gotList ? 0 : 1);
          });
        }
        if (underWay === 0 && waiting.length === 0) finish();
      };
      const wave = (): void => {
        stagger = timers.after(STAGGER, wave);
        launch(settings.joinSize);
      };
      wave();
    });
  }

  /** Says whether the address gave the list of a cluster. */
  async #contact(address: string, round: JoinAttempt, met: Set<number>): Promise<boolean> {
    const { table, events } = this.#deps;
    const fail = (failure: keyof typeof FAILURES): false => {
      round.failures.push(`${address}: ${FAILURES[failure]}`);
      events.emit('joinFailed', { address, reason: FAILURES[failure] });
      return false;
    };
    const hello = await this.#messenger.identify(address, CONTACT_TIMEOUT);
    if (typeof hello === 'string') return fail(hello);
    round.foundSelf ||= hello.from === table.self.id;
    if (hello.from === table.self.id || met.has(hello.from)) return false;
    met.add(hello.from);
    // Even with a node that has not joined: those that start a cluster together then know each other at once.
    const answer = await this.#syncer.sync(recipientAt(address, hello.from), 'join');
    return answer?.joined || fail(answer === undefined ? 'silent' : 'unjoined');
  }
}
