/** Browser code: the card of the members at which keys linger, which is hidden while there are none. */
export const LINGERING_VIEW: string = `
function drawLingering({ status }) {
  $('lingering-card').hidden = status.lingering.length === 0;
  const line = ({ ring, member, address, keys, until }) => {
    const unit = status.rings.find(({ name }) => name === ring)?.shards ? 'shard' : 'key';
    const isListed = status.members.some((each) => each.name === member && each.address === address);
    return h(
      'li',
      {},
      [h('strong', {}, member), ' keeps ' + plural(keys, unit), status.rings.length > 1 && ' of ring ' + ring],
      until && h('span', { class: 'muted' }, ' until ' + new Date(until).toLocaleString() + ' at the latest'),
      !isListed && [' ', pill('warn', 'off the list')],
    );
  };
  patch($('lingering'), status.lingering.map(line));
}
`;
