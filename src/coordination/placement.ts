import { buildRings, withLingering } from '../membership/build-rings.ts';
import { EpochTable } from '../ownership/gate/epoch-table.ts';
import { encodeLingering } from '../ring/lingering.ts';
import { movedRanges } from '../ring/moved-ranges.ts';
import type { Ring } from '../ring/ring.ts';
import { type AssignedPlacement, ringNamed } from './assignment.ts';

/** Of all rings without shards together, which keeps their tables under 250 kB. A table of shards is never shortened. */
const MAX_RUNS = 32_768;

/** A placement with its rings built, and the epoch table of each exclusive ring read. */
export interface BuiltPlacement {
  readonly rings: ReadonlyMap<string, Ring>;
  readonly epochs: ReadonlyMap<string, EpochTable>;
  /** Of an assignment that has a `previous`. */
  readonly previous?: BuiltPlacement | undefined;
}

/** Throws, with the reason, if it gives no rings. `earlier` only saves work. */
export function buildPlacement(
  { members, rings, epochs, lingering }: AssignedPlacement,
  earlier?: BuiltPlacement,
): BuiltPlacement {
  const exclusive = Object.keys(rings).filter((name) => rings[name]?.ownership === 'exclusive');
  return {
    rings: withLingering(buildRings(rings, members, earlier?.rings), lingering),
    epochs: new Map(exclusive.map((name) => [name, EpochTable.decode(`${epochs[name]}`)])),
  };
}

/**
 * The placement for these members and rings, in which the positions that change hands have the new `version`. `moves`
 * says whether there are any. Throws a SetupError if the rings would be too large. `planned` is those rings with
 * what is to linger on them.
 */
export function planPlacement(
  current: BuiltPlacement | undefined,
  { members, rings }: Pick<AssignedPlacement, 'members' | 'rings'>,
  { version, settled }: { readonly version: number; readonly settled: number },
  planned?: ReadonlyMap<string, Ring>,
): { readonly placement: AssignedPlacement; readonly built: BuiltPlacement; readonly moves: boolean } {
  const built = planned ?? buildRings(rings, members, current?.rings);
  const exclusive = [...built].filter(([name]) => ringNamed(rings, name)?.ownership === 'exclusive');
  const mostRuns = Math.floor(MAX_RUNS / exclusive.filter(([, { spec }]) => spec.shards === undefined).length);
  const tables = new Map<string, EpochTable>();
  let moves = false;
  for (const [name, ring] of exclusive) {
    const [before, table] = [current?.rings.get(name), current?.epochs.get(name)];
    const moved = before && table && movedRanges(before, ring);
    let next = moved?.isEmpty ? table : moved && table?.with(moved, version);
    // By half, so that epochs rise for keys that stay only now and then.
    if (next && ring.spec.shards === undefined && next.runs > mostRuns) {
      next = next.shortened(Math.floor(mostRuns / 2), settled) ?? next.shortened(mostRuns, settled);
    }
    moves ||= next === undefined || !moved?.isEmpty;
    tables.set(name, next ?? EpochTable.of(version));
  }
  const epochs = Object.fromEntries([...tables].map(([name, table]) => [name, table.encode()]));
  return {
    placement: { members, rings, epochs, lingering: encodeLingering(built) },
    built: { rings: built, epochs: tables },
    moves,
  };
}
