import { noticesOf } from '../admin/notices.ts';
import type { Invocation } from './commands.ts';
import { describeCoordination, summarizeOutage } from './coordination-report.ts';
import { findNode } from './find-node.ts';
import { columns, print, printJson, warn } from './output.ts';

/** Prints a running node's member list, and below it a coordinated gateway's view of the others. */
export async function runMembers(invocation: Invocation): Promise<void> {
  const report = await findNode(invocation).members();
  if (invocation.json) return printJson(report);
  const { problem, lingering, coordination, outage } = report;
  // A follower lists its leader's members, whatever its own source does.
  const isFollower = coordination?.gateways.some(({ self, leader }) => self && !leader);
  const trouble = isFollower
    ? "this gateway's own list, which counts once it leads, has a problem"
    : 'this is the last good list';
  if (problem !== undefined) warn(`${trouble}: ${problem}`);
  const rows = report.members.map(({ name, address, status, weight, labels }) => {
    const pairs = Object.entries(labels).map(([label, value]) => `${label}=${value}`);
    return [name, address, status, String(weight), pairs.join(',')];
  });
  await print(columns([['NAME', 'ADDRESS', 'STATUS', 'WEIGHT', 'LABELS'], ...rows]));
  if (lingering) {
    const lines = lingering.map(({ member, address, ring, keys, until }) => [
      member,
      address,
      ring,
      `${keys}`,
      until ?? '',
    ]);
    await print(`\n${columns([['LINGERING AT', 'ADDRESS', 'RING', 'KEYS', 'UNTIL'], ...lines])}`);
  }

  if (coordination) await print(`\n${describeCoordination(coordination)}`);
  // Scripts read a member's table, so nothing is added to it.
  else if (outage && outage.mode !== 'off') warn(`outage mode: ${summarizeOutage(outage)}`);
  // Last, where a long list cannot scroll them out of sight.
  for (const { title, text } of noticesOf(coordination, outage)) warn(`${title.toLowerCase()}: ${text}`);
}
