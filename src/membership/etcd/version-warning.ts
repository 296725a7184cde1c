/** By minor version of etcd 3, the first patch that does not report a lease as renewed while it is being revoked. */
const FIXED_IN: Readonly<Record<number, number>> = { 4: 38, 5: 23, 6: 5 };

function renewsRevokedLeases(version: string): boolean {
  const [, minor, patch] = /^3\.(\d+)\.(\d+)[\w.+-]{0,40}$/.exec(version)?.map(Number) ?? [];
  if (minor === undefined || patch === undefined) return false;
  return minor < 4 || patch < (FIXED_IN[minor] ?? 0);
}

/** Names the servers that have that bug. Undefined if none has. */
export function versionWarning(servers: readonly { endpoint: string; version: string }[]): string | undefined {
  const old = servers.filter(({ version }) => renewsRevokedLeases(version));
  if (old.length === 0) return undefined;
  const which = old.map(({ endpoint, version }) => `${version} at ${endpoint}`).join(', ');
  const fixed = Object.entries(FIXED_IN).map(([minor, patch]) => `3.${minor}.${patch}`);
  return `etcd ${which} may renew a lease that it has revoked, so a key may briefly have two owners: upgrade to ${fixed.join(', ')} or later`;
}
