import type { NodeRecord } from './record.ts';
import type { ProbeResult } from './stats.ts';
import type { SwimDeps } from './swim-deps.ts';

/** Lifeguard's S: the highest local health score. */
const WORST_HEALTH = 8;

interface ProbeListener {
  /** No ping was answered in time. */
  silent(target: NodeRecord): void;
  /** Its address refused a connection, or another process answered there. */
  gone(target: NodeRecord): void;
}

/** @internal SWIM's failure detector: a ping, then pings through three helpers and over TCP. */
export class Prober {
  /** Lifeguard's local health score. 0 is healthy, and probe timeouts are multiplied by one more than it. */
  health = 0;
  readonly #deps: SwimDeps;
  readonly #listener: ProbeListener;
  #lastStart: number | undefined;

  constructor(deps: SwimDeps, listener: ProbeListener) {
    this.#deps = deps;
    this.#listener = listener;
    // Nodes that start together should not probe together.
    deps.timers.after(deps.random() * deps.settings.probeInterval, () => this.#runPeriod());
  }

  /** Signs that this node is the slow one make it more patient with others (Lifeguard, IV-A). */
  adjustHealth(change: number): void {
    if (this.#deps.settings.lifeguard) this.health = Math.min(Math.max(this.health + change, 0), WORST_HEALTH);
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
    const { table, timers, settings, messenger, pinger } = this.#deps;
    const multiplier = this.health + 1;
    // A helper sends a nack if the target is silent to it too. A missing nack points at this node's own network.
    let missingNacks = 0;
    // The ack, the TCP check and the timeout race, and the first decides.
    let finished = false;
    const finish = (result: ProbeResult): void => {
      if (finished) return;
      finished = true;
      timer.cancel();
      pinger.release(seq);
      this.adjustHealth(result === 'failed' ? Math.max(missingNacks, 0) : -1);
      done(result);
    };
    const seq = pinger.expect((answer) => {
      if (answer.type === 'nack') missingNacks--;
      else finish(answer.from === target.id ? 'direct' : 'indirect');
    });
    let timer = timers.afterPendingReads(settings.probeTimeout * multiplier, () => {
      const rest = (settings.probeInterval - settings.probeTimeout) * multiplier;
      const helpers = table.helpersFor(target);
      missingNacks = helpers.length;
      for (const helper of helpers) messenger.send(helper, 'pingReq', seq, [target]);
      timer = timers.afterPendingReads(rest, () => finish('failed'));
      void messenger.checkOverTcp(target, rest).then((found) => {
        if (found === 'there') finish('tcp');
        else if (found === 'gone') this.#listener.gone(target);
      });
    });
    // A suspect hears of the suspicion with the very next ping (Lifeguard, IV-C).
    messenger.send(target, 'ping', seq, settings.lifeguard && target.state === 'suspect' ? [target] : []);
  }
}
