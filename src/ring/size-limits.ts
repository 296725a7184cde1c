import { SetupError } from '../common/errors.ts';
import { ALGORITHMS } from './algorithms.ts';
import type { Member } from './member.ts';
import { vnodesOf } from './points.ts';
import { type RingSpec, selectMembers } from './ring.ts';

/** They bound the time and memory that building rings takes. 10,000 members at ketama's default have 10,240,000. */
const MAX_POINTS = 2 ** 25;
const MAX_POINTS_IN_ALL = 2 * MAX_POINTS;

const withCommas = (count: number): string => count.toLocaleString('en');

/** The points that a ring of these members has, without making them. */
export function countPoints(spec: RingSpec, members: readonly Member[]): number {
  const scheme = ALGORITHMS[spec.algorithm].points;
  if (scheme === undefined) return 0;
  const { vnodes = scheme.vnodes } = spec;
  const all = selectMembers(spec, members).reduce((sum, { weight }) => sum + vnodesOf(scheme, vnodes, weight), 0);
  return all * scheme.pointsPerVnode;
}

interface PlannedRing {
  readonly name: string;
  readonly spec: RingSpec;
  readonly members: readonly Member[];
}

/** Each of a config's rings, on one list. */
export function ringsOn(specs: Readonly<Record<string, RingSpec>>, members: readonly Member[]): PlannedRing[] {
  return Object.entries(specs).map(([name, spec]) => ({ name, spec, members }));
}

/** Why these rings are too large to build, and what to change. Undefined if they are not. */
export function sizeMistake(rings: readonly PlannedRing[]): string | undefined {
  const sized = rings.map((ring) => ({ ring, points: countPoints(ring.spec, ring.members) }));
  const [largest] = sized.sort((a, b) => b.points - a.points);
  if (largest === undefined) return undefined;
  const { ring, points } = largest;
  const name = JSON.stringify(ring.name);
  if (points > MAX_POINTS) {
    return `ring ${name} would have ${withCommas(points)} points, and may have ${withCommas(MAX_POINTS)}: ${advice(ring)}`;
  }
  const total = sized.reduce((sum, each) => sum + each.points, 0);
  if (total <= MAX_POINTS_IN_ALL) return undefined;
  const limit = `the rings would have ${withCommas(total)} points in all, and may have ${withCommas(MAX_POINTS_IN_ALL)}`;
  return `${limit}: scale the weights down, or lower vnodes, first on ring ${name}, which has ${withCommas(points)}`;
}

/** Throws a SetupError for rings that are too large. Every member list passes here before a ring is built of it. */
export function checkSize(rings: readonly PlannedRing[]): void {
  const mistake = sizeMistake(rings);
  if (mistake !== undefined) throw new SetupError(mistake);
}

/** Aims at the default number of points for an average member, which spreads keys well and is quick to build. */
function advice({ name, spec, members }: PlannedRing): string {
  const selected = selectMembers(spec, members);
  const mean = selected.reduce((sum, { weight }) => sum + weight, 0) / selected.length;
  const usual = ALGORITHMS[spec.algorithm].points?.vnodes ?? 1;
  const vnodes = `set rings.${name}.vnodes to ${Math.max(Math.floor(usual / Math.max(mean, 1)), 1)}`;
  const divisor = 10 ** Math.ceil(Math.log10(mean));
  const scaled = selected.map((member) => ({ ...member, weight: member.weight / divisor }));
  const dividing = divisor > 1 && countPoints(spec, scaled) <= MAX_POINTS;
  const fix = dividing
    ? `divide every weight by ${withCommas(divisor)}, as only their ratios count, or ${vnodes}`
    : vnodes;
  return `a member's points grow with vnodes times its weight, so ${fix}, or use algorithm: rendezvous, which has no points`;
}
