// node bench/chart.mjs RESULTS.json [CHART.svg]: draws what `bench/proxy.mjs --json` wrote.
import { readFileSync, writeFileSync } from 'node:fs';

const [input, output = new URL('../docs/benchmarks.svg', import.meta.url)] = process.argv.slice(2);
if (!input) {
  console.error('usage: node bench/chart.mjs RESULTS.json [CHART.svg]');
  process.exit(2);
}

// The release is left out: it is too close for the few long rounds that the chart is drawn from.
const isPeerOrOwn = ({ id }) => !id.startsWith('release');
const PANELS = ['get', 'post', 'large', 'tls', 'websocket', 'grpc'];
const [MARGIN, PANEL_WIDTH, LABEL_WIDTH, BAR_WIDTH, LINE] = [20, 430, 170, 190, 22];
// The chart brings its own background, so it stays readable where the page's theme is not the system's.
const STYLE = `
  text { font: 13px system-ui, sans-serif; fill: #1f2328 }
  .title { font-weight: 600 } .note { fill: #59636e }
  .card { fill: #fff; stroke: #d1d9e0 } .peer { fill: #8c959f } .own { fill: #0969da }
  @media (prefers-color-scheme: dark) {
    text { fill: #f0f6fc } .note { fill: #9198a1 }
    .card { fill: #0d1117; stroke: #3d444d } .peer { fill: #656c76 } .own { fill: #4493f8 }
  }`;

const plain = (words) => words.replace(/[&<>"]/g, (character) => `&#${character.charCodeAt(0)};`);
const text = (x, y, words, attributes = '') => `<text x="${x}" y="${y}" ${attributes}>${plain(words)}</text>`;

function panel({ title, rows }, x, y) {
  const bars = rows.flatMap(({ id, label, ratio }, index) => {
    const top = y + 12 + index * LINE;
    const width = Math.max(1, Math.round((BAR_WIDTH * ratio) / rows[0].ratio));
    const kind = ['ringhop', 'pipelining'].includes(id) ? 'own' : 'peer';
    return [
      text(x + LABEL_WIDTH - 8, top + 12, label, 'text-anchor="end"'),
      `<rect class="${kind}" x="${x + LABEL_WIDTH}" y="${top}" width="${width}" height="15" rx="2"/>`,
      text(x + LABEL_WIDTH + width + 6, top + 12, `${ratio.toFixed(2)}×`),
    ];
  });
  return [text(x, y, title, 'class="title"'), ...bars];
}

const { tables, machine, versions } = JSON.parse(readFileSync(input, 'utf8'));
const panels = PANELS.filter((id) => tables[id]).map((id) => ({
  title: tables[id].title,
  rows: tables[id].rows
    .filter((row) => row.ratio && isPeerOrOwn(row) && !row.id.includes(':'))
    .sort((a, b) => b.ratio - a.ratio),
}));
if (!panels.some(({ rows }) => rows.length > 0)) {
  console.error(`${input} has no figures beside nginx`);
  process.exit(1);
}

const heading = 'Work done in one CPU second, relative to nginx (longer is better)';
const shapes = [text(MARGIN, 30, heading, 'class="title"')];
let y = 64;
for (let first = 0; first < panels.length; first += 2) {
  const pair = panels.slice(first, first + 2);
  shapes.push(...pair.flatMap((each, column) => panel(each, MARGIN + column * PANEL_WIDTH, y)));
  y += 44 + LINE * Math.max(...pair.map(({ rows }) => rows.length));
}
shapes.push(text(MARGIN, y, `One core of ${machine.cpu}, Node ${versions.node}`, 'class="note"'));

const [width, height] = [2 * MARGIN + Math.min(2, panels.length) * PANEL_WIDTH, y + MARGIN];
writeFileSync(
  output,
  `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" role="img">
<title>${heading}</title>
<style>${STYLE}
</style>
<rect class="card" x="0.5" y="0.5" width="${width - 1}" height="${height - 1}" rx="6"/>
${shapes.join('\n')}
</svg>
`,
);
