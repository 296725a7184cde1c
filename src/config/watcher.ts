import type { Clock } from '../common/clock.ts';
import { messageOf } from '../common/errors.ts';
import { CUT_SHORT_PATIENCE, pollEvery, Steadiness } from '../common/polling.ts';
import { isAboutCertificates } from './certificates.ts';
import { changedPaths, type FileContents, pollContents } from './file-contents.ts';
import type { ConfigReading } from './reading.ts';

/** Milliseconds between polls. */
const INTERVAL = 500;
/** How many polls must find new contents again before they are taken. */
const STEADY_POLLS = 2;

/** What a ConfigWatcher needs of its node. */
export interface ConfigWatcherDeps {
  readonly clock: Clock;
  /** Loads the config as it is now. */
  read(): ConfigReading;
  /** The contents that the running config came from. */
  inUse(): FileContents;
  /** Hears once of each reading that has stayed the same for long enough, also of one that has failed. */
  onSteady(reading: ConfigReading): void;
}

const isSame = (first: FileContents, second: FileContents): boolean => changedPaths(first, second).length === 0;
const failureOf = (reading: ConfigReading): string => (reading.config ? '' : messageOf(reading.error));

/** Polls a config and its PEM files, from a reading that has been dealt with until `stop`. */
export class ConfigWatcher {
  readonly #deps: ConfigWatcherDeps;
  readonly #stopping = new AbortController();
  /** Of all files together, so that a certificate and its key are taken as one. */
  readonly #steadiness = new Steadiness(isSame);
  /** The last that was dealt with. */
  #decided: ConfigReading;
  #paths: readonly string[];

  constructor(decided: ConfigReading, deps: ConfigWatcherDeps) {
    this.#deps = deps;
    this.#decided = decided;
    this.#paths = [...decided.files.keys()];
    void pollEvery(deps.clock, INTERVAL, this.#stopping.signal, () => this.#look());
  }

  stop(): void {
    this.#stopping.abort();
  }

  async #look(): Promise<void> {
    const files = await pollContents(this.#paths);
    if (this.#stopping.signal.aborted) return;
    this.#steadiness.see(files);
    const isKnown = isSame(files, this.#decided.files);
    // A config that names a missing file does not load, so there is no path to poll: it is loaded again instead.
    if (isKnown && !isAboutCertificates(failureOf(this.#decided))) return;
    if (this.#steadiness.polls < STEADY_POLLS * (this.#mayBeCutShort(files) ? CUT_SHORT_PATIENCE : 1)) return;

    const reading = this.#deps.read();
    if (!isSame(reading.files, files)) {
      // It names other files, or one has just changed. They too must be steady first.
      this.#paths = [...reading.files.keys()];
      this.#steadiness.see(reading.files);
    } else if (!isKnown || failureOf(reading) !== failureOf(this.#decided)) {
      this.#decided = reading;
      this.#deps.onSteady(reading);
    }
  }

  #mayBeCutShort(files: FileContents): boolean {
    return [...this.#deps.inUse()].some(([path, before]) => {
      const now = files.get(path);
      return Buffer.isBuffer(now) && Buffer.isBuffer(before) && now.length < before.length;
    });
  }
}
