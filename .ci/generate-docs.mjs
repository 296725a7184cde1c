// Rewrites what is made from the config's definition and the table of commands. Build first; a test checks the result.
import { readFileSync, writeFileSync } from 'node:fs';
import { COMMANDS } from '../dist/cli/commands.js';
import { helpFor } from '../dist/cli/help.js';
import { describeConfig } from '../test/support/doc-comments.mjs';

const { jsonSchema, referenceTables } = describeConfig();
const inDocs = (name) => new URL(`../docs/${name}`, import.meta.url);

function rewrite(name, change) {
  writeFileSync(inDocs(name), change(readFileSync(inDocs(name), 'utf8')));
}

writeFileSync(inDocs('proxy.schema.json'), jsonSchema);
// Only now, since it reads that file.
const { chartSchema, valuesSchema } = await import('./chart-schema.mjs');
writeFileSync(chartSchema, valuesSchema());
rewrite('configuration.md', (page) =>
  page.replace(/(<!-- generated .*-->\n)[\s\S]*/, (_, mark) => `${mark}\n${referenceTables}`),
);
rewrite('commands.md', (page) =>
  page.replace(/(```text\n)Usage: ringhop (\w+)[\s\S]*?```/g, (whole, fence, name) =>
    name in COMMANDS ? `${fence}${helpFor(name)}\`\`\`` : whole,
  ),
);
