import { block } from '../../settings/combinators.ts';
import { duration, integer, oneOf, urlPath } from '../../settings/scalars.ts';
import { type Parsed, preset, type Shape, type Written } from '../../settings/setting.ts';

const healthSettings = {
  /** A GET request, or only a connection. */
  type: preset(oneOf('http', 'tcp'), 'http'),
  /** What the GET asks for. */
  path: preset(urlPath, '/healthz'),
  /** Time between checks. */
  interval: preset(duration, '1s'),
  /** How long a check may take. */
  timeout: preset(duration, '1s'),
  /** Passes in a row that make it healthy. */
  rise: preset(integer(1), 2),
  /** Failures in a row that make it unhealthy. */
  fall: preset(integer(1), 3),
};

/** `health` as it is written. */
export interface HealthInput extends Written<typeof healthSettings> {}
/** `health` once it is read. */
export interface HealthConfig extends Parsed<typeof healthSettings> {}
/** Checks of a sidecar's service, or of a gateway's members. */
export const healthBlock: Shape<HealthConfig, HealthInput> = block(healthSettings);
