/** Where a value stands in the config, such as `['routes', 0, 'key']`. */
export type SettingPath = readonly (string | number)[];

/** A mistake or a warning, and the setting that it is about. */
export interface SettingProblem {
  readonly path: SettingPath;
  readonly message: string;
  /** The mistake is in the key itself, not in its value. */
  readonly inKey?: boolean;
}

/** Carries mistakes up to the loader, which knows where in the file each path is. */
export class InvalidSettings extends Error {
  readonly problems: readonly SettingProblem[];

  constructor(problems: readonly SettingProblem[]) {
    super(problems[0]?.message);
    this.problems = problems;
  }
}

/** Throws `InvalidSettings` with this one mistake. */
export function fail(path: SettingPath, message: string): never {
  throw new InvalidSettings([{ path, message }]);
}

/** Runs `read` on every item even after one has failed, so that one run shows every mistake. */
export function readAll<Item, T>(items: readonly Item[], read: (item: Item, index: number) => T): T[] {
  const problems: SettingProblem[] = [];
  const results: T[] = [];
  for (const [index, item] of items.entries()) {
    try {
      results.push(read(item, index));
    } catch (error) {
      if (!(error instanceof InvalidSettings)) throw error;
      for (const problem of error.problems) problems.push(problem);
    }
  }
  if (problems.length > 0) throw new InvalidSettings(problems);
  return results;
}

/** `readAll` for steps that each give a result of their own type. */
export function runAll<Results extends unknown[]>(...steps: { [Step in keyof Results]: () => Results[Step] }): Results {
  return readAll(steps, (step) => step()) as Results;
}

/** Such as `routes[0].key`. */
export function formatPath(path: SettingPath): string {
  const steps = path.map((step) => {
    if (typeof step === 'number') return `[${step}]`;
    return /^[\w-]+$/.test(step) ? `.${step}` : `[${JSON.stringify(step)}]`;
  });
  return steps.join('').replace(/^\./, '');
}

/** The setting's name, then the message. */
export function formatProblem({ path, message, inKey }: SettingProblem): string {
  const subject = formatPath(inKey ? path.slice(0, -1) : path);
  return subject === '' ? message : `${subject}: ${message}`;
}
