import { fail } from '../settings/problems.ts';
import { isMap, type Shape } from '../settings/shape.ts';
import { membership } from './blocks/membership.ts';
import type { MembershipConfig } from './types.ts';

// `membership.custom` is an object with a method, which YAML cannot hold. So it is in neither the reference nor the schema.

export function hasCustomSource(input: unknown): boolean {
  return isMap(input) && isMap(input.membership) && 'custom' in input.membership;
}

/** The library's `membership` block, where it has the key `custom`. */
export const customMembership: Shape<MembershipConfig> = {
  ...membership,
  read(value, at) {
    const { custom, ...rest } = value as Record<string, unknown>;
    if (custom === undefined) return membership.read(rest, at);
    const path = [...at.path, 'custom'];
    const other = Object.keys(rest).find((key) => rest[key] !== undefined);
    if (other !== undefined) fail(path, `cannot stand beside ${other}: keep one source`);
    if (typeof (custom as { watch?: unknown } | null)?.watch !== 'function') {
      fail(path, 'must be an object with a watch method, such as { watch: (feed) => feed.setMembers(list) }');
    }
    return { custom: true };
  },
};
