/** Something that can own keys. Its share of them is in proportion to its weight. */
export interface Member {
  readonly name: string;
  /** `host:port`, `[::1]:port`, `https://host:port` or `unix:/path`. */
  readonly address: string;
  readonly weight: number;
  readonly labels: Readonly<Record<string, string>>;
}
