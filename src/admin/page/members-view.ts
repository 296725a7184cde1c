/** Browser code: the table of members, which can be sorted and filtered. */
export const MEMBERS_VIEW: string = `
const URGENCY = ['faulty', 'unhealthy', 'suspect', 'alive', 'leave', 'tombstone'];
const quiet = (n, tone) => h('span', { class: n > 0 ? tone : 'muted' }, figure(n));
const labelsOf = (member) => Object.entries(member.labels).map((pair) => pair.join('='));

const COLUMNS = [
  { title: 'Name', value: (row) => row.name, cell: (row) => [swatch(row.colour), clipped(row.name)] },
  {
    title: 'State',
    value: (row) => String(URGENCY.indexOf(row.status)) + Number(!row.differs),
    cell: (row) => [pill(TONES[row.status], row.status), row.differs && [' ', pill('warn', 'other ring')]],
  },
  {
    title: 'Share',
    isNumber: true,
    value: (row) => row.share,
    cell: (row, most) => [row.share === undefined ? NOTHING : percent(row.share), bar(row.share / most, row.colour)],
  },
  { title: 'Req/s', isNumber: true, value: (row) => row.requests, cell: (row) => quiet(row.requests) },
  { title: '5xx/s', isNumber: true, value: (row) => row.failures, cell: (row) => quiet(row.failures, 'bad') },
  { title: 'p99', isNumber: true, value: (row) => row.p99, cell: (row) => duration(row.p99) },
  { title: 'Inflight', isNumber: true, value: (row) => row.inflight, cell: (row) => quiet(row.inflight) },
  { title: 'Weight', isNumber: true, value: (row) => row.weight, cell: (row) => row.weight },
  { title: 'Address', value: (row) => row.address, cell: (row) => clipped(row.address, 'span', 'muted') },
  {
    title: 'Labels',
    kind: 'labels',
    value: (row) => labelsOf(row).join(),
    cell: (row) => labelsOf(row).map((label) => clipped(label, 'span', 'label')),
  },
];

// Members in trouble come first until someone asks for another order.
let order = { column: COLUMNS[1], sign: 1 };

function sortBy(column) {
  order = { column, sign: column === order.column ? -order.sign : column.isNumber ? -1 : 1 };
}

function drawMembers({ status, flow, slices, found, peers }) {
  const words = $('filter').value.toLowerCase().split(' ');
  const differing = new Set(peers?.filter(({ agrees }) => agrees === false).map(({ name }) => name));
  const { value, isNumber } = order.column;
  const compare = isNumber ? (a, b) => (value(a) ?? -1) - (value(b) ?? -1) : (a, b) => byText(value(a), value(b));
  const rows = status.members
    .filter((member) => {
      const text = [member.name, member.status, member.address, ...labelsOf(member)].join(' ').toLowerCase();
      return words.every((word) => text.includes(word));
    })
    .map((member) => {
      const { share, colour = 'var(--line)' } = slices.get(member.name) ?? {};
      const rates = flow.members.get(member.name);
      const p99 = percentile(0.99, rates.buckets, status.latencyBounds);
      return { ...member, ...rates, share, colour, p99, differs: differing.has(member.name) };
    })
    .sort((a, b) => order.sign * compare(a, b) || byText(a.name, b.name));

  const most = Math.max(...[...slices.values()].map(({ share }) => share));
  const kindOf = (column) => (column.isNumber ? 'number' : column.kind);
  const direction = order.sign > 0 ? 'ascending' : 'descending';
  const heading = (column, index) =>
    h(
      'th',
      { scope: 'col', class: kindOf(column), 'aria-sort': column === order.column ? direction : null },
      h('button', { type: 'button', value: index }, column.title),
    );
  const line = (row) =>
    h(
      'tr',
      { 'aria-current': row.name === found?.member ? 'true' : null },
      COLUMNS.map((column, index) =>
        h(index ? 'td' : 'th', { class: kindOf(column), scope: index ? null : 'row' }, column.cell(row, most)),
      ),
    );
  const none = status.members.length > 0 ? 'No member matches the filter.' : 'No members yet.';
  patch($('columns'), COLUMNS.map(heading));
  patch($('members'), rows.length > 0 ? rows.map(line) : h('tr', {}, h('td', { colspan: COLUMNS.length, class: 'muted' }, none)));
  patch($('shown'), rows.length < status.members.length && figure(rows.length) + ' of ', figure(status.members.length));
}

function revealOwner() {
  const row = $('members').querySelector('[aria-current]');
  if (row) $('member-list').scrollTop = row.offsetTop - $('member-list').clientHeight / 2;
}
`;
