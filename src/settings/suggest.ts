const LONGEST_WORD = 64;

/** The candidate that `word` is most likely a slip for, if any is near enough. */
export function closest(word: string, candidates: Iterable<string>): string | undefined {
  if (word.length > LONGEST_WORD) return undefined;
  const typed = simplify(word);
  let best: string | undefined;
  let least = Math.max(1, Math.floor(typed.length / 3)) + 1;
  for (const candidate of candidates) {
    const simple = simplify(candidate);
    if (Math.abs(simple.length - typed.length) >= least) continue;
    const distance = editDistance(typed, simple);
    if (distance < least) [best, least] = [candidate, distance];
  }
  return best;
}

/** The end of a message: the likely fix, or else every choice. */
export function likelyFix(word: string, candidates: readonly string[]): string {
  const guess = closest(word, candidates);
  return guess === undefined ? `use one of ${candidates.join(', ')}` : `did you mean ${JSON.stringify(guess)}?`;
}

const simplify = (word: string) => word.toLowerCase().replace(/[-_\s]/g, '');

/** Swapping two neighbours counts as one edit. */
function editDistance(a: string, b: string): number {
  const rows: number[][] = [];
  const at = (i: number, j: number) => rows[i]?.[j] ?? Number.POSITIVE_INFINITY;
  for (let i = 0; i <= a.length; i++) {
    const row = [i];
    rows.push(row);
    for (let j = 1; j <= b.length; j++) {
      const changed = at(i - 1, j - 1) + (a[i - 1] === b[j - 1] ? 0 : 1);
      const swapped = a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1] ? at(i - 2, j - 2) + 1 : changed;
      row.push(Math.min(at(i - 1, j) + 1, at(i, j - 1) + 1, changed, swapped));
    }
  }
  return at(a.length, b.length);
}
