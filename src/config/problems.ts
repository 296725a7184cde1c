/** Where a value stands in the config, such as `['routes', 0, 'key']`. */
export type Path = readonly (string | number)[];

export interface Problem {
  readonly path: Path;
  readonly message: string;
  /** The mistake is in the key itself, not in its value. */
  readonly inKey?: boolean;
}

/** Carries mistakes up to the loader, which knows where in the file each path is. */
export class Invalid extends Error {
  readonly problems: readonly Problem[];

  constructor(problems: readonly Problem[]) {
    super(problems[0]?.message);
    this.problems = problems;
  }
}

export function fail(path: Path, message: string): never {
  throw new Invalid([{ path, message }]);
}

/** Runs `read` on every item even after one has failed, so that one run shows every mistake. */
export function readAll<Item, T>(items: readonly Item[], read: (item: Item, index: number) => T): T[] {
  const problems: Problem[] = [];
  const results: T[] = [];
  for (const [index, item] of items.entries()) {
    try {
      results.push(read(item, index));
    } catch (error) {
      if (!(error instanceof Invalid)) throw error;
      for (const problem of error.problems) problems.push(problem);
    }
  }
  if (problems.length > 0) throw new Invalid(problems);
  return results;
}

export function formatPath(path: Path): string {
  const steps = path.map((step) => {
    if (typeof step === 'number') return `[${step}]`;
    return /^[\w-]+$/.test(step) ? `.${step}` : `[${JSON.stringify(step)}]`;
  });
  return steps.join('').replace(/^\./, '');
}

export function formatProblem({ path, message, inKey }: Problem): string {
  const subject = formatPath(inKey ? path.slice(0, -1) : path);
  return subject === '' ? message : `${subject}: ${message}`;
}
