import { systemClock as clock } from '../common/clock.ts';
import { codeOf } from '../common/errors.ts';
import type { Config } from '../config/types.ts';
import { createProbe } from '../http/probe.ts';
import { HealthChecker } from '../membership/health-checker.ts';
import type { AnswerWatch } from '../ownership/linger/planner.ts';
import { wasRefused } from '../peers/node-messenger.ts';
import type { Member } from '../ring/member.ts';
import { type Role, selfOf } from './from-config.ts';
import { SILENCE_CODES } from './health-checks.ts';

/** Its name is no longer in DNS, as when its container has gone. */
const UNRESOLVED = new Set(['ENOTFOUND', 'EAI_AGAIN']);
const INTERVAL = 500;
/** A member that refuses the connection is dead at once. One that is silent may only be busy. */
const TRIES = 3;
/** Without `health` no request is sent, since a service that only has WebSockets may never answer one. */
const CONNECTION_ONLY = { type: 'tcp', path: '/', timeout: 2000 } as const;

/**
 * Checks whether members still answer at all. That is less than being healthy: one that is stopping fails its health
 * checks, and one that is off the list has none.
 */
export class AnswerChecks implements AnswerWatch {
  readonly #role: Role;
  readonly #config: () => Config;
  readonly #checker: HealthChecker;
  #onDead = (): void => {};

  constructor(role: Role, config: () => Config) {
    this.#role = role;
    this.#config = config;
    const probe = (address: string) => this.#probe(address);
    this.#checker = new HealthChecker({ interval: INTERVAL, rise: 1, fall: 1, assume: 'up', clock, probe });
    this.#checker.on('change', ({ up }) => up || this.#onDead());
  }

  watch(members: readonly Member[], onDead: () => void): void {
    this.#onDead = onDead;
    this.#checker.watch(members.flatMap((member) => this.#addressOf(member) ?? []));
  }

  isDead(member: Member): boolean {
    const address = this.#addressOf(member);
    return address !== undefined && !this.#checker.isUp(address);
  }

  close(): void {
    this.#checker.close();
  }

  /** A sidecar answers for as long as its service does, and a library member for as long as it runs. */
  #addressOf({ name, address }: Member): string | undefined {
    const config = this.#config();
    return name === selfOf(config, this.#role)?.name ? config.node?.service : address;
  }

  async #probe(address: string): Promise<void> {
    const { health = CONNECTION_ONLY, node, upstream } = this.#config();
    const { tls, protocol } = address === node?.service ? node : upstream;
    for (let tries = 1; ; tries++) {
      try {
        return await createProbe({ ...health, tls, protocol, wantsReaction: true })(address);
      } catch (error) {
        if (wasRefused(error)) throw error;
        // A 503 or a reset is an answer too.
        if (!SILENCE_CODES.has(codeOf(error) ?? '') && !UNRESOLVED.has(codeOf(error) ?? '')) return;
        if (tries === TRIES) throw error;
      }
    }
  }
}
