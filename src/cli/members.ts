import type { Invocation } from './commands.ts';
import { findNode } from './find-node.ts';
import { columns, print, printJson, warn } from './output.ts';

export async function members(call: Invocation): Promise<void> {
  const report = await findNode(call).members();
  if (call.json) return printJson(report);
  if (report.problem !== undefined) warn(`this is the last good list: ${report.problem}`);
  const rows = report.members.map(({ name, address, status, weight, labels }) => {
    const pairs = Object.entries(labels).map(([label, value]) => `${label}=${value}`);
    return [name, address, status, String(weight), pairs.join(',')];
  });
  await print(columns([['NAME', 'ADDRESS', 'STATUS', 'WEIGHT', 'LABELS'], ...rows]));
}
