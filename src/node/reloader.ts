import { type Clock, systemClock } from '../common/clock.ts';
import { messageOf } from '../common/errors.ts';
import { changedPaths } from '../config/file-contents.ts';
import type { ConfigReading } from '../config/reading.ts';
import { warningsOf } from '../config/warnings.ts';
import { ConfigWatcher } from '../config/watcher.ts';
import type { Log } from '../telemetry/log.ts';
import type { ProxyNode } from './proxy-node.ts';

/** What a Reloader works with. */
export interface ReloaderDeps {
  readonly node: ProxyNode;
  readonly log: Log;
  readonly clock?: Clock;
  /** Loads the config as it is now. */
  read(isWatched: boolean): ConfigReading;
}

/** Reloads a node that has started: when asked to and, with `watch`, when its files change. */
export class Reloader {
  readonly #deps: ReloaderDeps;
  #inUse: ConfigReading;
  #watcher: ConfigWatcher | undefined;
  #stopped = false;

  /** `first` is what the node was started with. */
  constructor(first: ConfigReading, deps: ReloaderDeps) {
    this.#deps = deps;
    this.#inUse = first;
    deps.node.control.events.on('draining', () => this.stop());
    this.#watchFrom(first);
  }

  /** At once, whether or not anything has changed. A failure is logged. */
  reload(): void {
    this.#apply(this.#deps.read(this.#watcher !== undefined));
  }

  /** Ends the watching for good. */
  stop(): void {
    this.#stopped = true;
    this.#watcher?.stop();
  }

  #apply(reading: ConfigReading, cause: { changed?: string[] } = {}): void {
    const { node, log } = this.#deps;
    try {
      if (reading.config === undefined) throw reading.error;
      node.reload(reading.config, reading.files);
      this.#inUse = reading;
      for (const warning of warningsOf(reading.config)) log.warn(warning);
      log.info(cause, 'reloaded');
    } catch (error) {
      log.error({ reason: messageOf(error) }, 'not reloaded: the running config stays');
    }
    this.#watchFrom(reading);
  }

  #onSteady(reading: ConfigReading): void {
    const changed = changedPaths(this.#inUse.files, reading.files);
    if (changed.length > 0 || reading.config === undefined)
      this.#apply(reading, { changed: changed.filter((path) => reading.files.has(path)) });
    else this.#deps.log.info('the files are again those of the running config');
  }

  #watchFrom(decided: ConfigReading): void {
    const { node, read, clock = systemClock } = this.#deps;
    this.#watcher?.stop();
    this.#watcher = undefined;
    if (!this.#inUse.config?.watch || this.#stopped || node.control.draining) return;
    this.#watcher = new ConfigWatcher(decided, {
      clock,
      read: () => read(true),
      inUse: () => this.#inUse.files,
      onSteady: (reading) => this.#onSteady(reading),
    });
  }
}
