import { readAtMost } from '../common/bounded-read.ts';
import { SetupError } from '../common/errors.ts';
import { pastLimit, type YamlLimits } from './limits.ts';
import { decodeText } from './text.ts';

/** A file's text, within the limit of bytes. It may be a pipe, as in `-c <(envsubst < proxy.yaml)`. */
export function readYamlText(file: string, limits: YamlLimits): string {
  const bytes = readAtMost(file, limits.bytes);
  if (bytes === undefined) throw new SetupError(pastLimit(limits, 'bytes'));
  return decodeText(bytes);
}
