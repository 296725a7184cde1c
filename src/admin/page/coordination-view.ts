/** Browser code: the card of a gateway with `coordination`. */
export const COORDINATION_VIEW: string = `
const GATEWAY_TITLES = ['Gateway', 'Role', 'Lease', 'Version', 'Reachable', 'Config', 'Address'];

function gatewayRow({ name, address, self, leader, leased, version, unreachable, differs }, hasStore) {
  return [
    [clipped(name, 'strong'), self && h('span', { class: 'muted' }, ' (this one)')],
    leader ? pill('good', 'leader') : 'follower',
    leased ? (hasStore ? 'held' : 'unknown') : pill('bad', 'lapsed'),
    version ?? NOTHING,
    self ? NOTHING : unreachable === null ? 'yes' : [pill('bad', 'no'), ' ', clipped(unreachable, 'span', 'muted')],
    differs.length > 0 ? pill('bad', 'other ' + differs.join(', ')) : self ? NOTHING : 'same',
    clipped(address, 'span', 'muted'),
  ];
}

function drawCoordination({ status: { coordination, waits } }) {
  $('coordination-card').hidden = coordination === null;
  if (coordination === null) return;
  const { store, leader, version, moving, gateways, outage } = coordination;
  const rows = gateways.map((gateway) => gatewayRow(gateway, outage.mode === 'off'));
  patch(
    $('assignment'),
    [store + ' store', version === null ? 'no assignment' : 'version ' + version].join(' · '),
    leader === null ? [' ', pill('warn', 'no leader')] : [' · led by ', clipped(leader)],
    moving && [' ', pill('warn', 'moving')],
  );
  $('waits').hidden = waits.length === 0;
  patch($('waits'), waits.map((wait) => h('li', {}, 'Waiting for ' + wait)));
  patch($('gateways'), table(GATEWAY_TITLES, Infinity, rows, 'No gateway is known yet.'));
}
`;
