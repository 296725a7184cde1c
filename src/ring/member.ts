/** Something that can own keys. Its share of them is in proportion to its weight. */
export interface Member {
  readonly name: string;
  /** `host:port`, `[::1]:port`, `https://host:port` or `unix:/path`. */
  readonly address: string;
  readonly weight: number;
  readonly labels: Readonly<Record<string, string>>;
}

/** To a gateway, a name at a new address is another service. */
export function isSameService(a: Member, b: Member | undefined): boolean {
  return a.name === b?.name && a.address === b.address;
}

/** In every field. It runs over whole lists, so it allocates nothing. */
export function isSameMember(a: Member | undefined, b: Member | undefined): boolean {
  if (a === b || a === undefined || b === undefined) return a === b;
  if (a.name !== b.name || a.address !== b.address || a.weight !== b.weight) return false;
  for (const key in a.labels) if (a.labels[key] !== b.labels[key]) return false;
  for (const key in b.labels) if (a.labels[key] !== b.labels[key]) return false;
  return true;
}
