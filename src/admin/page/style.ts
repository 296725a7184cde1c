/** Light and dark, from a phone's width up. */
export const STYLE: string = `
:root {
  color-scheme: light dark;
  --page: #f4f5f8; --card: #fff; --line: #e2e5ec; --soft: #eef1f6; --text: #171b26; --muted: #5b6476;
  --accent: #2f5fd8; --on-accent: #fff; --good: #0b7552; --warn: #935700; --bad: #c02736;
  --c0: #4c7df0; --c1: #14a38b; --c2: #9a62e0; --c3: #e0709c; --c4: #35aed6; --c5: #86a832;
  --c6: #5b56c4; --c7: #b58864; --c8: #2b7686; --c9: #8792a8;
  --mono: ui-monospace, "SF Mono", Menlo, Consolas, "DejaVu Sans Mono", monospace;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #0e1117; --card: #171b24; --line: #2a303d; --soft: #222836; --text: #e7eaf1; --muted: #9aa4b8;
    --accent: #82a7ff; --on-accent: #0e1117; --good: #4fd1a1; --warn: #f2b653; --bad: #ff8590;
  }
}
* { box-sizing: border-box; margin: 0; }
[hidden] { display: none !important; }
body {
  max-width: 1480px; margin: auto; padding: 0 24px 24px; background: var(--page); color: var(--text);
  font: 14px/1.45 system-ui, -apple-system, "Segoe UI", Roboto, "Liberation Sans", sans-serif;
  font-variant-numeric: tabular-nums;
}
code { font: 12.5px var(--mono); }
.muted { color: var(--muted); }
.good { color: var(--good); }
.warn { color: var(--warn); }
.bad, .error { color: var(--bad); }
:focus-visible { outline: 2px solid var(--accent); outline-offset: 2px; }
.scroll:focus-visible { outline-offset: -2px; }

header { display: flex; flex-wrap: wrap; align-items: center; gap: 8px 14px; padding: 18px 0 16px; }
h1 { display: flex; align-items: center; gap: 9px; font-size: 20px; letter-spacing: -.01em; min-width: 0; }
h1 svg { width: 26px; flex: none; }
h1 span { font-weight: 400; overflow-wrap: anywhere; }
h2 { font-size: 14px; }
#about { flex: 1 1 200px; }
input, select, button {
  font: inherit; color: inherit; background: var(--card); padding: 6px 11px; min-width: 0;
  border: 1px solid color-mix(in srgb, var(--muted) 55%, var(--card)); border-radius: 7px;
}
input::placeholder { color: var(--muted); }
button { cursor: pointer; }
button.primary { background: var(--accent); border-color: var(--accent); color: var(--on-accent); font-weight: 600; flex: none; }
.field { display: flex; gap: 8px; margin-top: 6px; }
.field input { flex: 1; }
.pill {
  padding: 2px 9px; border-radius: 99px; font-size: 12px; font-weight: 600; white-space: nowrap;
  background: color-mix(in srgb, currentColor 11%, transparent);
}
.banner {
  margin-bottom: 14px; padding: 10px 14px; border: 1px solid; border-radius: 10px; overflow-wrap: anywhere;
  background: color-mix(in srgb, currentColor 7%, var(--card));
}
.banner.loud { background: var(--bad); border-color: var(--bad); color: var(--on-accent); }

main {
  display: grid; gap: 14px; grid-template-columns: 420px minmax(0, 1fr) minmax(0, 1fr);
  grid-template-rows: auto auto 1fr auto;
  grid-template-areas: "top top top" "ring members members" "ring changes changes" "hot hot errors";
}
main.stale { filter: grayscale(1); }
.card, .tile { background: var(--card); border: 1px solid var(--line); border-radius: 12px; min-width: 0; }
.card { display: flex; flex-direction: column; overflow: hidden; }
.head { display: flex; flex-wrap: wrap; align-items: center; gap: 4px 10px; padding: 8px 16px; min-height: 48px; }
.scroll { overflow: auto; max-height: 250px; scrollbar-width: thin; }
.empty { padding: 4px 16px 18px; color: var(--muted); }
#sign-in { max-width: 420px; margin: 12vh auto; padding: 22px; gap: 6px; }
#ring-card { grid-area: ring; }
#members-card { grid-area: members; }
#changes-card { grid-area: changes; }
#hot-card { grid-area: hot; }
#errors-card { grid-area: errors; }

#top { grid-area: top; display: grid; gap: 14px; grid-template-columns: minmax(0, 1fr); }
#tiles { display: grid; gap: 14px; grid-template-columns: repeat(6, minmax(0, 1fr)); }
.tile { position: relative; padding: 12px 16px; }
.tile dt { color: var(--muted); font-size: 12.5px; }
.tile .value { font-size: 25px; font-weight: 600; letter-spacing: -.02em; line-height: 1.35; white-space: nowrap; }
.tile .value small { font-size: 13px; font-weight: 400; letter-spacing: 0; color: var(--muted); }
.tile .note { color: var(--muted); font-size: 12.5px; overflow-wrap: anywhere; }
.spark { position: absolute; top: 13px; right: 14px; width: 34%; height: 20px; overflow: visible; color: var(--c0); }
.spark polyline { fill: none; stroke: currentColor; stroke-width: 1.5; stroke-linejoin: round; vector-effect: non-scaling-stroke; }
.spark polygon { fill: currentColor; opacity: .13; }

#waits, #lingering { max-height: 96px; padding: 0 16px 8px; list-style: none; overflow-wrap: anywhere; }

#drawing { flex: 1 1 auto; width: 100%; max-width: 460px; align-self: center; }
#drawing text { fill: var(--text); font-size: 13px; }
#drawing .muted { fill: var(--muted); font-size: 11.5px; }
#drawing .name { font-weight: 600; }
#drawing .count { font-size: 34px; font-weight: 600; }
#drawing .sum { font-family: var(--mono); font-size: 10.5px; }
#drawing .guide { fill: none; stroke: var(--text); stroke-dasharray: 2 4; opacity: .6; }
#drawing .pointer { fill: var(--text); }
#balance { padding: 4px 16px 14px; font-size: 12.5px; text-align: center; }
#find { padding: 14px 16px; border-top: 1px solid var(--line); }
#find label { font-weight: 600; }
#owner { display: block; margin-top: 10px; min-height: 21px; overflow-wrap: anywhere; }
#owner .swatch { margin-inline: 3px 5px; }
#owner code { padding: 1px 5px; border-radius: 5px; background: var(--soft); }

#filter { margin-left: auto; width: 230px; padding-block: 4px; }
#member-list { max-height: 340px; }
table { width: 100%; border-collapse: separate; border-spacing: 0; }
th, td { padding: 7px 9px; text-align: left; white-space: nowrap; }
tr > :first-child { padding-left: 16px; }
tr > :last-child { padding-right: 16px; }
thead th {
  position: sticky; top: 0; z-index: 1; padding-block: 5px; background: var(--card); color: var(--muted);
  font-size: 12.5px; font-weight: 400; border-bottom: 1px solid var(--line);
}
tbody th { font-weight: 600; }
tbody tr + tr > * { border-top: 1px solid var(--soft); }
tbody tr:hover { background: var(--soft); }
tbody tr[aria-current] { background: color-mix(in srgb, var(--accent) 10%, transparent); }
th button { padding: 0; border: 0; border-radius: 2px; background: none; }
th[aria-sort] { color: var(--text); }
th[aria-sort=ascending] button::after { content: " ↑"; }
th[aria-sort=descending] button::after { content: " ↓"; }
.number { text-align: right; }
.clip { display: inline-block; max-width: 26ch; overflow: hidden; text-overflow: ellipsis; vertical-align: bottom; }
#hot .clip { max-width: min(44ch, 36vw); line-height: 20px; }
.swatch { display: inline-block; width: 9px; height: 9px; margin-right: 8px; border-radius: 3px; }
.bar { display: inline-block; width: 48px; height: 6px; margin-left: 8px; border-radius: 3px; background: var(--soft); vertical-align: 1px; }
#hot .bar { width: min(160px, 12vw); }
.bar span { display: block; height: 100%; border-radius: 3px; }
.labels { white-space: normal; }
.label { margin: 1px 4px 1px 0; padding: 0 6px; border-radius: 5px; background: var(--soft); font-size: 12px; white-space: nowrap; }
#changes { flex: 1 1 150px; max-height: none; min-height: 110px; contain: size; }
#changes ol { padding: 0 16px 10px; list-style: none; }
#changes li { display: flex; gap: 14px; padding: 3px 0; overflow-wrap: anywhere; }
#changes time { flex: none; color: var(--muted); }

@media (max-width: 1400px) {
  main { grid-template-columns: 380px minmax(0, 1fr) minmax(0, 1fr); }
  #members .bar { display: none; }
}
@media (max-width: 1150px) {
  main {
    grid-template-columns: repeat(2, minmax(0, 1fr)); grid-template-rows: none;
    grid-template-areas: "top top" "ring changes" "members members" "hot errors";
  }
  #tiles { grid-template-columns: repeat(3, minmax(0, 1fr)); }
}
@media (max-width: 720px) {
  body { padding-inline: 12px; }
  #filter { flex: 1 1 120px; width: 0; }
  main { grid-template-columns: minmax(0, 1fr); grid-template-areas: "top" "ring" "members" "changes" "hot" "errors"; }
  #tiles { grid-template-columns: repeat(2, minmax(0, 1fr)); }
}
`;
