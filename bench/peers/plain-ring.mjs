const POINTS = 160;

/** FNV-1a, then MurmurHash3's last mixing step. */
function hash(text) {
  let value = 0x811c9dc5;
  for (let at = 0; at < text.length; at++) value = Math.imul(value ^ text.charCodeAt(at), 0x01000193);
  value = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  value = Math.imul(value ^ (value >>> 13), 0xc2b2ae35);
  return (value ^ (value >>> 16)) >>> 0;
}

/** About the cheapest consistent hash there is, for the Node peers. Gives a function from a key to a member's index. */
export function plainRing(members) {
  const points = members
    .flatMap((member, owner) => Array.from({ length: POINTS }, (_, point) => [hash(`${member}-${point}`), owner]))
    .sort(([a], [b]) => a - b);
  const hashes = Uint32Array.from(points, ([at]) => at);
  const owners = Uint16Array.from(points, ([, owner]) => owner);
  return (key) => {
    const wanted = hash(key);
    let low = 0;
    for (let high = hashes.length; low < high; ) {
      const middle = (low + high) >>> 1;
      if (hashes[middle] < wanted) low = middle + 1;
      else high = middle;
    }
    return owners[low % owners.length];
  };
}
