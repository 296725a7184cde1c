import type { Keyring } from '../common/keyring.ts';
import type { LingerConfig } from '../config/blocks/rings-and-routes.ts';
import type { RingSettingsByName } from '../membership/build-rings.ts';
import type { MemberRecord } from '../membership/source.ts';
import type { SettingChecksums } from './records.ts';

/** What coordination needs of a gateway's config. A reload may change it. */
export interface GatewaySettings {
  readonly cluster: string | undefined;
  /** In the form that `ringSettingsOf` gives. */
  readonly rings: RingSettingsByName;
  /** For each ring that has `linger`. It counts only while this gateway leads. */
  readonly linger: ReadonlyMap<string, LingerConfig>;
  readonly hasHooks: boolean;
  readonly handoffTimeout: number;
  readonly checksums: SettingChecksums;
  /** Shows in the store that gateways share a secret. */
  readonly keyring: Keyring;
}

/** A gateway's own member list, with its own health checks applied. It counts only while that gateway leads. */
export interface GatewayList {
  /** Sorted by name. */
  readonly members: readonly MemberRecord[];
  /** The names of the `unhealthy` members that do not answer at all. */
  readonly silent: readonly string[];
}
