import type { MovePlan } from '../ring/move-plan.ts';
import type { Ring } from '../ring/ring.ts';
import { columns, counted } from './output.ts';

interface RingPlan {
  readonly name: string;
  readonly from: Ring;
  readonly to: Ring;
  readonly move: MovePlan;
}

const MAX_FLOWS = 20;

/** One ring's entry in the output of `--json`, which has every flow. */
export function planAsJson({ name, from, to, move }: RingPlan): object {
  return {
    ring: name,
    ...move,
    flows: move.flows.map((flow) => ({ ...flow, from: flow.from ?? null, to: flow.to ?? null })),
    before: Object.fromEntries(move.before),
    after: Object.fromEntries(move.after),
    balance: { before: balance(from, move.before) ?? null, after: balance(to, move.after) ?? null },
  };
}

/** Tables for a person to read, with only the largest flows. */
export function describePlan(plan: RingPlan): string {
  const { name, from, to, move } = plan;
  const names = [...new Set([...move.before.keys(), ...move.after.keys()])];
  const shares = names.map((member) => [member, percent(move.before.get(member)), percent(move.after.get(member))]);
  const flows = move.flows.slice(0, MAX_FLOWS).map((flow) => [flow.from ?? '-', flow.to ?? '-', percent(flow.share)]);
  const unshown = move.flows.length - flows.length;
  const more = unshown > 0 ? `and ${unshown} smaller, which --json lists\n` : '';
  const [was, willBe] = [balance(from, move.before), balance(to, move.after)].map((ratio) => ratio?.toFixed(2) ?? '-');
  return [
    `ring ${name}: ${move.movedCount === 0 ? 'no keys move' : `${percent(move.moved)} of keys move`} (${basis(plan)})\n`,
    ...(flows.length > 0 ? [columns([['FROM', 'TO', 'KEYS'], ...flows]) + more] : []),
    columns([['MEMBER', 'BEFORE', 'AFTER'], ...shares]),
    `fullest member, as a multiple of its fair share: ${was} before, ${willBe} after\n`,
  ].join('\n');
}

function basis({ move: { method, movedCount, total }, to }: RingPlan): string {
  const part = (noun: string) => `${movedCount.toLocaleString('en')} of ${counted(total, noun)}`;
  if (method === 'keys') return part('key');
  if (method === 'sample') return `estimated from ${counted(total, 'sample key')}`;
  return to.spec.shards === undefined ? 'exact' : part('shard');
}

/** The largest ratio of a member's share to what its weight entitles it to. 1 is even. */
function balance({ members }: Ring, shares: ReadonlyMap<string, number>): number | undefined {
  const total = members.reduce((sum, { weight }) => sum + weight, 0);
  const ratios = members.map(({ name, weight }) => ((shares.get(name) ?? 0) * total) / weight);
  return ratios.length === 0 ? undefined : Math.max(...ratios);
}

function percent(share: number | undefined): string {
  if (share === undefined) return '-';
  return share > 0 && share < 0.00005 ? '<0.01%' : `${(share * 100).toFixed(2)}%`;
}
