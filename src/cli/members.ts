import type { Invocation } from './commands.ts';
import { findNode } from './find-node.ts';
import { columns, print, printJson, warn } from './output.ts';

/** Prints a running node's member list. */
export async function runMembers(invocation: Invocation): Promise<void> {
  const report = await findNode(invocation).members();
  if (invocation.json) return printJson(report);
  if (report.problem !== undefined) warn(`this is the last good list: ${report.problem}`);
  const rows = report.members.map(({ name, address, status, weight, labels }) => {
    const pairs = Object.entries(labels).map(([label, value]) => `${label}=${value}`);
    return [name, address, status, String(weight), pairs.join(',')];
  });
  await print(columns([['NAME', 'ADDRESS', 'STATUS', 'WEIGHT', 'LABELS'], ...rows]));
}
