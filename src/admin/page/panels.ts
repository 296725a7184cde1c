/** Browser code: the header, the figures along the top, and the smaller cards. */
export const PANELS: string = `
function drawHeader({ status, ring }) {
  const isStopped = status.coordination?.serving === false || status.outage?.mode === 'stopped';
  const readiness = isStopped ? ['bad', 'Not serving'] : status.ready ? ['good', 'Ready'] : ['warn', 'Not ready'];
  const [tone, state] = status.draining ? ['warn', 'Draining'] : readiness;
  const name = status.name ?? 'gateway';
  document.title = name + ' · ringhop';
  patch($('node'), name);
  patch($('state'), pill(tone, state));
  $('outage').hidden = status.outageTimeLeft === null;
  patch($('outage'), pill('warn', 'Outage mode: ' + status.outageTimeLeft + ' left'));
  patch($('about'), [status.listen, status.source + ' membership', 'up ' + duration(status.uptime)].join(' · '));
  patch($('ring'), status.rings.map((each) => h('option', { value: each.name }, each.name)));
  if (ring && $('ring').value !== ring.name) $('ring').value = ring.name;
  $('ring-choice').hidden = status.rings.length < 2;
}

function sparkline(values, tone = '') {
  const top = Math.max(...values);
  if (values.length < 2 || top === 0) return null;
  const points = values.map((value, index) => [(100 * index) / (values.length - 1), 20 - (20 * value) / top]).join(' ');
  const box = { class: 'spark ' + tone, viewBox: '0 0 100 20', preserveAspectRatio: 'none', 'aria-hidden': 'true' };
  return h('svg', box, h('polygon', { points: '0,20 ' + points + ' 100,20' }), h('polyline', { points }));
}

function tile(title, { value, unit, note, tone = '', spark }) {
  return h(
    'div',
    { class: 'tile' },
    h('dt', {}, title),
    h('dd', { class: 'value ' + tone }, value, unit && h('small', {}, ' ' + unit), spark),
    h('dd', { class: 'note' }, note),
  );
}

function agreement(peers) {
  if (peers === undefined) return { value: NOTHING, note: 'asking' };
  const [same, other, silent] = [true, false, null].map((kind) => peers.filter(({ agrees }) => agrees === kind));
  if (other.length > 0) {
    const names = other.slice(0, 3).map(({ name }) => name).join(', ') + (other.length > 3 ? ' and more' : '');
    return { value: other.length, unit: 'of ' + peers.length + ' disagree', tone: 'warn', note: 'another ring at ' + names };
  }
  if (same.length === 0) return { value: NOTHING, note: peers.length > 0 ? 'none reports a ring' : 'no other members' };
  const note = same.length + ' on this ring' + (silent.length > 0 ? ', ' + silent.length + ' silent' : '');
  return { value: 'Agree', tone: 'good', note };
}

function drawTiles({ status, flow, peers }) {
  const { gauges, members, latencyBounds } = status;
  const { requests, failures, buckets } = flow.all;
  const latency = (share, counts) => percentile(share, counts, latencyBounds);
  const inState = (state) => members.filter((member) => member.status === state).length;
  const others = URGENCY.filter((state) => state !== 'alive' && inState(state) > 0);
  patch(
    $('tiles'),
    tile('Requests', {
      value: figure(requests),
      unit: '/s',
      note: plural(gauges.connections, 'connection'),
      spark: sparkline(trend.map((each) => each.requests)),
    }),
    tile('Latency', {
      value: duration(latency(0.5, buckets)),
      unit: 'p50',
      note: 'p99 ' + duration(latency(0.99, buckets)),
      spark: sparkline(trend.map((each) => latency(0.5, each.buckets) ?? 0)),
    }),
    tile('5xx answers', {
      value: figure(failures),
      unit: '/s',
      tone: failures > 0 ? 'bad' : '',
      note: [requests > 0 && percent(failures / requests) + ' · ', figure(flow.retries), ' retries/s'],
      spark: sparkline(trend.map((each) => each.failures), 'bad'),
    }),
    tile('Inflight', { value: figure(gauges.open), note: figure(gauges.waiting) + ' held for handoff' }),
    tile('Members', {
      value: figure(inState('alive')),
      unit: 'of ' + figure(members.length) + ' alive',
      tone: others.some((state) => TONES[state] !== 'muted') ? 'warn' : '',
      note: others.map((state) => inState(state) + ' ' + state).join(', ') || (members.length > 0 ? 'none in trouble' : ''),
    }),
    tile('Peers', agreement(peers)),
  );
}

// Columns from firstNumber on are aligned as numbers.
function table(titles, firstNumber, rows, whenEmpty) {
  if (rows.length === 0) return h('p', { class: 'empty' }, whenEmpty);
  const line = (tag, cells) =>
    h('tr', {}, cells.map((cell, index) => h(tag, { class: index >= firstNumber ? 'number' : null }, cell)));
  return h('table', {}, h('thead', {}, line('th', titles)), h('tbody', {}, rows.map((cells) => line('td', cells))));
}

function drawHotKeys({ status: { hotKeys }, ring, slices }) {
  const rows = (hotKeys ?? []).map(({ key, count, owners }) => {
    const { name = NOTHING, colour = 'var(--line)' } = slices.get(owners[ring?.name]) ?? {};
    return [clipped(key, 'code'), [swatch(colour), clipped(name)], [figure(count), bar(count / hotKeys[0].count, colour)]];
  });
  patch($('hot'), table(['Key', 'Owner', 'Recent requests'], 2, rows, hotKeys ? 'No keys seen lately.' : 'Off: telemetry.hotKeys is 0.'));
}

function drawErrors({ status, flow }) {
  const rows = status.errors
    .toSorted((a, b) => b[1] - a[1])
    .map(([code, count]) => [h('code', {}, code), quiet(flow.errors.get(code), 'bad'), figure(count)]);
  patch($('errors'), table(['Code', 'Per second', 'Since start'], 1, rows, 'None since this node started.'));
}

function drawChanges({ status: { changes } }) {
  const item = ({ at, level, text }) => {
    const time = new Date(at);
    const isToday = time.toDateString() === new Date().toDateString();
    const shown = (isToday ? '' : time.toDateString().slice(4, 11)) + time.toTimeString().slice(0, 8);
    return h('li', {}, h('time', { datetime: time.toISOString() }, shown), h('span', { class: level }, text));
  };
  patch($('changes'), changes.length > 0 ? h('ol', {}, changes.map(item)) : h('p', { class: 'empty' }, 'Nothing has changed yet.'));
}
`;
