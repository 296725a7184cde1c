import type { SwimDeps } from './deps.ts';
import type { ProbeResult } from './events.ts';
import type { Messenger } from './messenger.ts';
import type { Pinger } from './pinger.ts';
import type { NodeRecord } from './record.ts';

/** Lifeguard's S. */
const WORST_HEALTH = 8;

interface ProbeListener {
  silent(target: NodeRecord): void;
  gone(target: NodeRecord): void;
}

/** @internal SWIM's failure detector: a ping, then pings through three helpers and over TCP. */
export class Prober {
  readonly #deps: SwimDeps;
  readonly #messenger: Messenger;
  readonly #pinger: Pinger;
  readonly #listener: ProbeListener;
  #health = 0;
  #lastStart: number | undefined;

  constructor(deps: SwimDeps, messenger: Messenger, pinger: Pinger, listener: ProbeListener) {
    this.#deps = deps;
    this.#messenger = messenger;
    this.#pinger = pinger;
    this.#listener = listener;
    // Nodes that start together should not probe together.
    deps.timers.after(deps.random() * deps.settings.probeInterval, () => this.#runPeriod());
  }

  get health(): number {
    return this.#health;
  }

  /** Signs that this node is the slow one make it more patient with others (Lifeguard, IV-A). */
  adjustHealth(change: number): void {
    if (this.#deps.settings.lifeguard) this.#health = Math.min(Math.max(this.#health + change, 0), WORST_HEALTH);
  }

  #runPeriod(): void {
    const { table, timers, settings, recorder, events } = this.#deps;
    const start = timers.now();
    if (this.#lastStart !== undefined) recorder.protocolPeriod.add(start - this.#lastStart);
    this.#lastStart = start;
    const next = (): void => void timers.after(start + settings.probeInterval - timers.now(), () => this.#runPeriod());
    const target = table.nextToProbe();
    if (target === undefined) {
      next();
      return;
    }
    this.#probe(target, (result) => {
      const ms = timers.now() - start;
      recorder.probes[result]++;
      if (result === 'direct') recorder.roundTrip.add(ms);
      events.emit('probe', { name: target.profile.name, result, ms });
      if (result === 'failed') this.#listener.silent(target);
      next();
    });
  }

  #probe(target: NodeRecord, done: (result: ProbeResult) => void): void {
    const { table, timers, settings } = this.#deps;
    const patience = this.#health + 1;
    let missingNacks = 0;
    let finished = false;
    const finish = (result: ProbeResult): void => {
      if (finished) return;
      finished = true;
      timer.cancel();
      this.#pinger.release(seq);
      this.adjustHealth(result === 'failed' ? Math.max(missingNacks, 0) : -1);
      done(result);
    };
    const seq = this.#pinger.expect((answer) => {
      if (answer.type === 'nack') missingNacks--;
      else finish(answer.from === target.id ? 'direct' : 'indirect');
    });
    let timer = timers.afterPendingReads(settings.probeTimeout * patience, () => {
      const rest = (settings.probeInterval - settings.probeTimeout) * patience;
      const helpers = table.helpersFor(target);
      missingNacks = helpers.length;
      for (const helper of helpers) this.#messenger.send(helper, 'pingReq', seq, [target]);
      timer = timers.afterPendingReads(rest, () => finish('failed'));
      void this.#messenger.checkOverTcp(target, rest).then((found) => {
        if (found === 'there') finish('tcp');
        else if (found === 'gone') this.#listener.gone(target);
      });
    });
    // A suspect hears of the suspicion with the very next ping (Lifeguard, IV-C).
    this.#messenger.send(target, 'ping', seq, settings.lifeguard && target.state === 'suspect' ? [target] : []);
  }
}
