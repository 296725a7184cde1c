import type { Channel } from './channel.ts';
import type { Context } from './context.ts';
import type { ProbeResult } from './events.ts';
import type { Pings } from './pings.ts';
import type { NodeRecord } from './record.ts';

/** Lifeguard's S. */
const WORST_HEALTH = 8;

interface Findings {
  silent(target: NodeRecord): void;
  gone(target: NodeRecord): void;
}

/** @internal SWIM's failure detector: a ping, then pings through three helpers and over TCP. */
export class Prober {
  readonly #context: Context;
  readonly #channel: Channel;
  readonly #pings: Pings;
  readonly #findings: Findings;
  #health = 0;
  #lastStart: number | undefined;

  constructor(context: Context, channel: Channel, pings: Pings, findings: Findings) {
    this.#context = context;
    this.#channel = channel;
    this.#pings = pings;
    this.#findings = findings;
    // Nodes that start together should not probe together.
    context.timers.after(context.random() * context.settings.probeInterval, () => this.#period());
  }

  get health(): number {
    return this.#health;
  }

  /** Signs that this node is the slow one make it more patient with others (Lifeguard, IV-A). */
  adjustHealth(change: number): void {
    if (this.#context.settings.lifeguard) this.#health = Math.min(Math.max(this.#health + change, 0), WORST_HEALTH);
  }

  #period(): void {
    const { table, timers, settings, meter, events } = this.#context;
    const start = timers.now();
    if (this.#lastStart !== undefined) meter.protocolPeriod.add(start - this.#lastStart);
    this.#lastStart = start;
    const next = (): void => void timers.after(start + settings.probeInterval - timers.now(), () => this.#period());
    const target = table.nextToProbe();
    if (target === undefined) {
      next();
      return;
    }
    this.#probe(target, (result) => {
      const ms = timers.now() - start;
      meter.probes[result]++;
      if (result === 'direct') meter.roundTrip.add(ms);
      events.emit('probe', { name: target.profile.name, result, ms });
      if (result === 'failed') this.#findings.silent(target);
      next();
    });
  }

  #probe(target: NodeRecord, done: (result: ProbeResult) => void): void {
    const { table, timers, settings } = this.#context;
    const patience = this.#health + 1;
    let missingNacks = 0;
    let finished = false;
    const finish = (result: ProbeResult): void => {
      if (finished) return;
      finished = true;
      timer.cancel();
      this.#pings.release(seq);
      this.adjustHealth(result === 'failed' ? Math.max(missingNacks, 0) : -1);
      done(result);
    };
    const seq = this.#pings.expect((answer) => {
      if (answer.type === 'nack') missingNacks--;
      else finish(answer.from === target.id ? 'direct' : 'indirect');
    });
    let timer = timers.afterListening(settings.probeTimeout * patience, () => {
      const rest = (settings.probeInterval - settings.probeTimeout) * patience;
      const helpers = table.helpersFor(target);
      missingNacks = helpers.length;
      for (const helper of helpers) this.#channel.send(helper, 'pingReq', seq, [target]);
      timer = timers.afterListening(rest, () => finish('failed'));
      void this.#channel.check(target, rest).then((found) => {
        if (found === 'there') finish('tcp');
        else if (found === 'gone') this.#findings.gone(target);
      });
    });
    // A suspect hears of the suspicion with the very next ping (Lifeguard, IV-C).
    this.#channel.send(target, 'ping', seq, settings.lifeguard && target.state === 'suspect' ? [target] : []);
  }
}
