/** Browser code: the ring, with one arc for each member's share. */
export const RING_VIEW: string = `
// More members than colours are drawn in one, and differ in height instead.
const COLOURS = 10;
const TONES = { alive: 'good', suspect: 'warn', unhealthy: 'bad', faulty: 'bad', leave: 'muted', tombstone: 'muted' };

function point(turn, radius) {
  return [radius * Math.sin(turn * 2 * Math.PI), -radius * Math.cos(turn * 2 * Math.PI)].map((n) => n.toFixed(2));
}

function arc(from, to, inner, outer) {
  const large = to - from > 0.5 ? 1 : 0;
  const [out, back] = [[outer, outer, 0, large, 1, point(to, outer)], [inner, inner, 0, large, 0, point(from, inner)]];
  return 'M' + point(from, outer) + 'A' + out + 'L' + point(to, inner) + 'A' + back + 'Z';
}

// Each member's place in the drawing, by name. Its load is its share over the share that its weight asks for.
function slicesOf(ring, members) {
  const shares = new Map(ring?.shares);
  const onRing = members.filter(({ name }) => shares.has(name)).sort((a, b) => byText(a.name, b.name));
  const weights = total(onRing.map(({ weight }) => weight));
  let from = 0;
  return new Map(
    onRing.map(({ name, status, weight }, index) => {
      const share = shares.get(name);
      const plain = onRing.length <= COLOURS ? 'c' + index : 'c0';
      const colour = 'var(--' + (status === 'alive' ? plain : TONES[status]) + ')';
      const slice = { name, share, from, middle: from + share / 2, colour, load: (share * weights) / weight };
      from += share;
      return [name, slice];
    }),
  );
}

function sliceLabel({ name, share, middle }) {
  const [x, y] = point(middle, 124);
  const anchor = Math.abs(x) < 20 ? 'middle' : x > 0 ? 'start' : 'end';
  const room = Math.min(Math.floor((196 - Math.abs(x)) / 7.5), 16);
  const letters = [...name];
  // Names tend to differ at their ends.
  const short = letters.length > room ? '…' + letters.slice(1 - room).join('') : name;
  return [
    h('text', { x, y: y - 2, 'text-anchor': anchor, class: 'name' }, short),
    h('text', { x, y: Number(y) + 12, 'text-anchor': anchor, class: 'muted' }, percent(share)),
  ];
}

function drawRing({ ring, slices, found }) {
  const all = [...slices.values()];
  const isCrowd = all.length > COLOURS;
  const [inner, depth] = isCrowd ? [74, 42] : [74, 32];
  const owner = slices.get(found?.member);
  const arcs = all.map((slice) => {
    const gap = Math.min(all.length > 1 ? 0.002 : 0.00002, slice.share * 0.12);
    const outer = inner + depth * (isCrowd ? Math.min(Math.max(slice.load, 0.1), 1.5) : 1);
    const d = arc(slice.from + gap, slice.from + slice.share - gap, inner, outer);
    const colour = isCrowd && slice === owner ? 'var(--text)' : slice.colour;
    return h('path', { d, style: 'fill:' + colour }, h('title', {}, slice.name + ': ' + percent(slice.share)));
  });
  const tip = (turn) => [point(turn, inner - 3), point(turn - 0.015, inner - 13), point(turn + 0.015, inner - 13)];
  const centre = (y, kind, text) => h('text', { y, 'text-anchor': 'middle', class: kind }, text);
  patch(
    $('drawing'),
    h('g', {}, arcs),
    isCrowd || all.length === 0
      ? h('circle', { r: inner + depth, class: 'guide' })
      : all.filter(({ share }) => share >= 0.04).map(sliceLabel),
    centre(0, 'count', figure(all.length)),
    centre(17, 'muted', all.length === 1 ? 'member' : 'members'),
    ring && h('text', { y: 34, 'text-anchor': 'middle', class: 'muted sum' }, ring.checksum.slice(0, 8), h('title', {}, 'Checksum ' + ring.checksum)),
    owner && h('polygon', { points: tip(owner.middle).join(' '), class: 'pointer' }),
  );

  const loads = all.map(({ load }) => load);
  const spread = Math.min(...loads).toFixed(2) + '× to ' + Math.max(...loads).toFixed(2) + '×';
  const balance = all.length === 0 ? 'No member owns keys.' : 'Members hold ' + spread + ' of their fair share' + (isCrowd ? ' (dotted).' : '.');
  const kind = ring ? [ring.name, ring.algorithm, ring.ownership, ring.shards && plural(ring.shards, 'shard')] : [];
  // A crowd has no labels around it, and takes their room.
  const reach = Math.max(inner + depth * Math.min(Math.max(1, ...loads), 1.5), 130) + 6;
  $('drawing').setAttribute('viewBox', isCrowd ? [-reach - 12, -reach, 2 * reach + 24, 2 * reach].join(' ') : '-200 -142 400 284');
  $('drawing').setAttribute('aria-label', 'A ring of ' + plural(all.length, 'member') + '. The member list gives each share.');
  patch($('balance'), balance);
  patch($('ring-kind'), kind.filter(Boolean).join(' · '), ring?.settled === false && [' ', pill('warn', 'handing off')]);
}

function drawOwner({ found, slices }) {
  if (found?.member === undefined) return patch($('owner'), found && h('span', { class: 'bad' }, found.detail));
  patch(
    $('owner'),
    [h('code', {}, found.key), ' belongs to ', swatch(slices.get(found.member)?.colour), h('strong', {}, found.member)],
    h('span', { class: 'muted' }, ' at ', found.address, found.shard !== undefined && ', shard ' + found.shard),
    found.lingering && [' ', pill('warn', 'lingering'), found.lingering.movesTo && h('span', { class: 'muted' }, ' then moves to ', found.lingering.movesTo)],
  );
}
`;
