/**
 * Every key in a version's docs/proxy.schema.json, by a name such as `routes[].key` or `rings.NAME.shards`.
 *   path      the steps to it, with 0 for a list's item and `default` for a map's
 *   types     the JSON types that it takes; `list` is true if it takes a list of them too
 *   choices   the words that it takes
 *   allows    whether a value that is no block or list has one of its types, and fits that type's pattern
 *   required  whether its block needs it
 */
export function keysOf(version) {
  const schema = JSON.parse(version.read('docs/proxy.schema.json'));
  const keys = new Map();

  function alternatives(node) {
    if (node.$ref) return alternatives(schema.definitions[node.$ref.split('/').at(-1)]);
    return node.anyOf ? node.anyOf.flatMap(alternatives) : [node];
  }

  function visit(node, name, path, required) {
    const direct = alternatives(node);
    const items = direct.flatMap((each) => (each.items ? alternatives(each.items) : []));
    const forms = [...direct, ...items];
    const bounds = (end) => forms.flatMap((each) => each[end] ?? []);
    keys.set(name, {
      path,
      required,
      default: node.default,
      list: items.length > 0,
      types: [...new Set(forms.flatMap((each) => each.type ?? []))],
      choices: [...new Set(forms.flatMap((each) => each.enum ?? []))],
      allows: (value) => forms.some((each) => fits(value, each)),
      minimum: Math.min(...bounds('minimum')),
      maximum: Math.max(...bounds('maximum')),
    });
    if (items.length > 0) visitBlocks(items, `${name}[].`, [...path, 0]);
    else visitBlocks(direct, `${name}.`, path);
  }

  function visitBlocks(forms, prefix, path) {
    for (const { properties = {}, additionalProperties, required = [] } of forms) {
      for (const [key, node] of Object.entries(properties)) {
        visit(node, prefix + key, [...path, key], required.includes(key));
      }
      if (additionalProperties) visit(additionalProperties, `${prefix}NAME`, [...path, 'default'], false);
    }
  }

  visitBlocks([schema], '', []);
  return keys;
}

function fits(value, { type = [], pattern = '', enum: choices = [], const: only }) {
  if (value === only || choices.includes(value)) return true;
  const types = [type].flat();
  if (typeof value === 'string') return types.includes('string') && new RegExp(pattern).test(value);
  return types.includes(typeof value) || (Number.isInteger(value) && types.includes('integer'));
}
