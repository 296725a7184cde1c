/** Three significant digits, or all of a whole number's. */
export function figure(value) {
  if (typeof value !== 'number') return String(value ?? '');
  if (Number.isInteger(value) || Math.abs(value) >= 100) return Math.round(value).toLocaleString('en-US');
  return value.toPrecision(3);
}

/** Prints rows as a Markdown table. `columns` maps each field to its heading; one that no row has is left out. */
export function printTable(title, columns, rows) {
  const fields = Object.keys(columns).filter((field) => rows.some((row) => row[field] !== undefined));
  const cells = [columns, ...rows].map((row) => fields.map((field) => figure(row[field])));
  const widths = fields.map((_, at) => Math.max(3, ...cells.map((line) => line[at].length)));
  const numeric = fields.map((field) => rows.some((row) => typeof row[field] === 'number'));
  const rule = widths.map((width, at) => (numeric[at] ? ':' : '-').padStart(width, '-'));
  const pad = (cell, at) => (numeric[at] ? cell.padStart(widths[at]) : cell.padEnd(widths[at]));
  const lines = [cells[0], rule, ...cells.slice(1)].map((line) => `| ${line.map(pad).join(' | ')} |`);
  console.log(`\n${title}\n\n${lines.join('\n')}\n`);
}
