import { block, convert } from '../../settings/combinators.ts';
import { fail } from '../../settings/problems.ts';
import { address, nonEmptyText } from '../../settings/scalars.ts';
import { optional, type Parsed, preset, type Shape, type Written } from '../../settings/setting.ts';

const token = convert(nonEmptyText, (value, at) =>
  /^[!-~]+$/.test(value.trim())
    ? value.trim()
    : fail(at.path, 'travels in a header, so it must be ASCII without spaces'),
);

const adminSettings = {
  /** Off loopback it needs `token`. */
  listen: preset(address({ listen: true }), '127.0.0.1:9190'),
  /** Asked for as `Authorization: Bearer`, except by `/healthz` and `/readyz`. */
  token: optional(token),
};

/** `admin` as it is written. */
export interface AdminInput extends Written<typeof adminSettings> {}
/** `admin` once it is read. */
export interface AdminConfig extends Parsed<typeof adminSettings> {}
/** The port for probes, metrics and the admin API. */
export const adminBlock: Shape<AdminConfig, AdminInput> = block(adminSettings);
