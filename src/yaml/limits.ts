/** They bound the time and memory that reading one YAML or JSON text can take. */
export interface YamlLimits {
  readonly bytes: number;
  readonly lines: number;
  /** Lists and maps inside each other. */
  readonly depth: number;
  /** In one list or map. */
  readonly entries: number;
  /** Keys, scalars, lists and maps, with each alias counted as what it stands for. */
  readonly values: number;
  /** In all keys and scalars, counted in the same way. */
  readonly characters: number;
}

/** Of proxy.yaml, and of each `--set` value. */
export const CONFIG_LIMITS: YamlLimits = {
  bytes: 8 * 2 ** 20,
  lines: 1_000_000,
  depth: 64,
  entries: 100_000,
  values: 500_000,
  characters: 100_000_000,
};

/** The longest list of members, each with every label, has 1,370,000 values. */
export const MEMBER_FILE_LIMITS: YamlLimits = {
  ...CONFIG_LIMITS,
  bytes: 4 * 2 ** 20,
  entries: 20_000,
  values: 1_400_000,
};

/** The message for a text that is past one of its limits. */
export function pastLimit(limits: YamlLimits, which: keyof YamlLimits): string {
  const most = limits[which].toLocaleString('en');
  if (which === 'bytes') return `it is larger than ${limits.bytes / 2 ** 20} MiB`;
  if (which === 'depth') return `lists and maps are nested more than ${most} deep`;
  if (which === 'entries') return `a list or map has more than ${most} entries`;
  return `the file has more than ${most} ${which}`;
}
