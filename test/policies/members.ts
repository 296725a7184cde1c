// Three members on real sockets, and their order for the key `k`.
import { toKey } from '../../src/ring/key.ts';
import { Ring } from '../../src/ring/ring.ts';
import { KEYS, startMembers } from '../support/cluster.ts';
import { freeAddress } from '../support/nodes.ts';

export const NAMES = ['a', 'b', 'c'];
const ring = Ring.build(
  { algorithm: 'ketama' },
  NAMES.map((name) => ({ name, address: 'unix:/', weight: 1, labels: {} })),
);
export const orderOf = (key) => ring.lookupN(toKey(key), 3).map(({ name }) => name);
export const [first, second, third] = orderOf('k');
export const elsewhere = KEYS.find((key) => orderOf(key)[0] !== first);

/** Services that echo the body, or their name. `modes` gives a member a status, or `hang`. */
export function services(modes = {}) {
  const seen = [];
  const handlerFor = (name) => async (request, response) => {
    const entry = { name, body: String(Buffer.concat(await request.toArray())), closed: false };
    seen.push(entry);
    response.on('close', () => Object.assign(entry, { closed: true }));
    if (modes[name] !== 'hang') response.writeHead(modes[name] ?? 200).end(entry.body || name);
  };
  return { seen, handlerFor };
}

/** A member whose mode is `dead` has no listener. */
export async function cluster(modes = {}) {
  const { seen, handlerFor } = services(modes);
  const members = await startMembers(NAMES, handlerFor);
  for (const member of members) if (modes[member.name] === 'dead') member.address = await freeAddress();
  return { seen, members };
}
