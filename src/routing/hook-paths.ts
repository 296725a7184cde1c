import { dropParameters, looseReadings, normalizePath } from './path-readings.ts';
import { percentDecode } from './percent.ts';

const HIGH_BYTE = /[\x80-\xff]/;

/** Takes bytes. Both ways, since some letters outside ASCII have an ASCII letter as only one of their cases. */
function foldCase(path: string): string {
  return (HIGH_BYTE.test(path) ? Buffer.from(path, 'latin1').toString().toLowerCase() : path).toUpperCase();
}

/** The form in which paths are compared: in one case, and without a final slash. */
function comparable(path: string): string {
  return foldCase(path.endsWith('/') ? path.slice(0, -1) : path);
}

/** The paths of `handoff.hooks`, in every spelling that a service might take for one of them. */
export class HookPaths {
  readonly #paths: readonly string[];
  /** The last segment of each, which any spelling must have somewhere. */
  readonly #names: readonly string[];

  /** A hook's own query counts for nothing, since a service may well ignore it. */
  constructor(hooks: readonly string[]) {
    this.#paths = hooks.map((hook) => comparable(normalizePath(dropParameters(hook.replace(/[?#].*/, '')))));
    this.#names = this.#paths.map((path) => path.slice(path.lastIndexOf('/') + 1));
  }

  /** `target` is in origin form, or `*`. Throws `bad_request` for one that has too many readings to tell. */
  includes(target: string): boolean {
    const query = target.indexOf('?');
    const path = query < 0 ? target : target.slice(0, query);
    const decoded = percentDecode(path);
    if (!this.#hasName(decoded) && !(decoded.includes('%') && this.#hasName(percentDecode(decoded)))) return false;
    return looseReadings(path).some((reading) => this.#paths.includes(comparable(reading)));
  }

  #hasName(path: string): boolean {
    const folded = foldCase(path);
    for (const name of this.#names) if (folded.includes(name)) return true;
    return false;
  }
}
