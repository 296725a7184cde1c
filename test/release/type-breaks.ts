// Assignability cannot say whether old programs still compile: it lets an optional key vanish, compares methods'
// parameters loosely, and tells apart any two classes with private fields. So this walks both versions' types in step.
import { SymbolFlags, TypeFlags } from 'typescript/sync';

/**
 * A type's flow says who makes its values.
 *   in     the user, so all that was accepted must still be
 *   out    ringhop, so it must give nothing that the old type ruled out, but for new words such as error codes
 *   named  not known: a type as it is exported. It must only keep what it had.
 */
const REVERSE = { in: 'out', out: 'in', named: 'named' };
/** Interfaces that users only pass on, like instances of classes, and so may gain required members. */
const MADE_BY_RINGHOP = ['OutboundRequest'];
const ABSENT = TypeFlags.Undefined | TypeFlags.Null;

const at = (step, breaks) => breaks.map((text) => `${step}${text}`);
const isOptional = (symbol) => (symbol.flags & SymbolFlags.Optional) !== 0;
const isStructured = (type) => type.isObjectType() || type.isIntersectionType();
const variantsOf = (type) => (type.isUnionType() ? type.getTypes() : [type]);

/** A line for each way in which a program typed against the module `oldFile` would not compile against `newFile`. */
export function typeBreaks(checker, oldFile, newFile) {
  const known = new Map();
  const show = (type) => checker.typeToString(type);
  const folders = [oldFile, newFile].map((file) => file.replace(/[^/]*$/, '').toLowerCase());

  function compare(old, now, flow) {
    if (old.id === now.id) return [];
    const id = `${old.id} ${now.id} ${flow}`;
    if (!known.has(id)) {
      // A type that contains itself is taken to fit until something in it does not.
      known.set(id, []);
      known.set(id, old.isUnionType() || now.isUnionType() ? unions(old, now, flow) : singles(old, now, flow));
    }
    return known.get(id);
  }

  function unions(old, now, flow) {
    const [olds, nows] = [variantsOf(old), variantsOf(now)];
    const breaks = [];
    const onlyIn = (some, others) => some.filter(({ id }) => others.every((other) => other.id !== id));
    for (const variant of onlyIn(olds, nows).filter(({ flags }) => flow === 'in' || !(flags & ABSENT))) {
      const tries = nows.map((other) => compare(variant, other, flow));
      if (tries.some((each) => each.length === 0)) continue;
      const alike = tries.filter((_, index) => isStructured(variant) && isStructured(nows[index]));
      breaks.push(...(alike.sort((a, b) => a.length - b.length)[0] ?? [`: can no longer be ${show(variant)}`]));
    }
    if (flow !== 'out' || breaks.length > 0) return breaks;
    const isWord = (type) => type.isStringLiteralType();
    const isNew = (variant) => olds.every((other) => compare(other, variant, flow).length > 0);
    const added = onlyIn(nows, olds).filter((variant) => !(isWord(variant) && olds.some(isWord)) && isNew(variant));
    return added.map((variant) => `: can now be ${show(variant)}`);
  }

  function singles(old, now, flow) {
    const both = (flags) => old.flags & flags && now.flags & flags;
    // Their constraints are compared where they are declared.
    if (both(TypeFlags.TypeParameter)) return [];
    if (both(TypeFlags.IndexedAccess)) return compare(old.getObjectType(), now.getObjectType(), flow);
    if (both(TypeFlags.Substitution)) return compare(old.getBaseType(), now.getBaseType(), flow);
    if (isStructured(old) && isStructured(now)) {
      if (!isForeign(old) && !isForeign(now)) return objects(old, now, flow);
      if (sameContainer(old, now, flow)) {
        const [olds, nows] = [old, now].map((type) => checker.getTypeArguments(type));
        return olds.flatMap((argument, index) => compare(argument, nows[index], flow));
      }
    }
    const accepts = () => checker.isTypeAssignableTo(old, now);
    const gives = () => checker.isTypeAssignableTo(now, old);
    const fits = { in: accepts, out: gives, named: () => accepts() || gives() }[flow]();
    return fits ? [] : [`: was ${show(old)}, is ${show(now)}`];
  }

  /** Node's or the language's, such as Buffer or Promise. */
  function isForeign(type) {
    if (type.isTupleType()) return true;
    const symbol = type.getSymbol();
    if (!(symbol?.flags & (SymbolFlags.Class | SymbolFlags.Interface))) return false;
    return !folders.some((folder) => symbol.declarations[0].path.toLowerCase().startsWith(folder));
  }

  function sameContainer(old, now, flow) {
    if (!old.isTypeReference() || !now.isTypeReference()) return false;
    if (old.getTarget().id === now.getTarget().id) return true;
    const readonlySide = flow === 'out' ? old : now;
    return checker.isArrayType(old) && checker.isArrayType(now) && readonlySide.getSymbol().name === 'ReadonlyArray';
  }

  function objects(old, now, given) {
    const symbol = old.getSymbol();
    const isRinghops = symbol?.flags & SymbolFlags.Class || MADE_BY_RINGHOP.includes(symbol?.name);
    const flow = isRinghops ? 'out' : given;
    const [olds, nows] = [old, now].map((type) => {
      const visible = checker.getPropertiesOfType(type).filter(({ name }) => !name.includes('#'));
      return new Map(visible.map((property) => [property.name, property]));
    });
    const breaks = [...olds].flatMap(([name, property]) => {
      if (!nows.has(name)) return [`.${name}: is gone`];
      return at(`.${name}`, compare(checker.getTypeOfSymbol(property), checker.getTypeOfSymbol(nows.get(name)), flow));
    });
    for (const [name, property] of flow === 'in' ? nows : []) {
      if (!olds.has(name) && !isOptional(property)) breaks.push(`.${name}: is new, and required`);
    }
    const [oldIndex, nowIndex] = [old, now].map((type) => type.getStringIndexType());
    if (oldIndex) breaks.push(...at('[name]', nowIndex ? compare(oldIndex, nowIndex, flow) : [': is gone']));
    for (const list of ['getCallSignatures', 'getConstructSignatures']) {
      for (const signature of old[list]()) {
        const tries = now[list]().map((overload) => signatures(signature, overload, flow));
        breaks.push(...(tries.sort((a, b) => a.length - b.length)[0] ?? [': can no longer be called']));
      }
    }
    return breaks;
  }

  function signatures(old, now, flow) {
    const [olds, nows] = [old.getParameters(), now.getParameters()];
    const breaks = olds.flatMap((parameter, index) => {
      if (index >= nows.length) return [`(${parameter.name}): is gone`];
      const types = [parameter, nows[index]].map((each) => checker.getTypeOfSymbol(each));
      return at(`(${parameter.name})`, compare(...types, REVERSE[flow]));
    });
    for (const { name, valueDeclaration } of flow === 'out' ? nows.slice(olds.length) : []) {
      if (!checker.isOptionalParameter(valueDeclaration.resolve())) breaks.push(`(${name}): is new, and required`);
    }
    breaks.push(...typeParameters(old.getTypeParameters(), now.getTypeParameters(), REVERSE[flow]));
    return [...breaks, ...at('()', compare(old.getReturnType(), now.getReturnType(), flow))];
  }

  function typeParameters(olds, nows, flow) {
    const bound = (parameter) => checker.getBaseConstraintOfType(parameter) ?? checker.getUnknownType();
    return olds.flatMap((parameter, index) =>
      at(`<${show(parameter)}>`, nows[index] ? compare(bound(parameter), bound(nows[index]), flow) : [': is gone']),
    );
  }

  function exportsOf(file) {
    const resolved = (symbol) => (symbol.flags & SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol);
    const symbols = checker.getExportsOfModule(checker.getSymbolOfSourceFile(file));
    return new Map(symbols.map((symbol) => [symbol.name, resolved(symbol)]));
  }

  const [olds, nows] = [exportsOf(oldFile), exportsOf(newFile)];
  if (olds.size === 0) throw new Error(`${oldFile} exports nothing`);
  return [...olds].flatMap(([name, old]) => {
    const now = nows.get(name);
    if (!now) return [`${name}: is gone`];
    const asValue = old.flags & SymbolFlags.Value;
    const types = [old, now].map((each) => checker[asValue ? 'getTypeOfSymbol' : 'getDeclaredTypeOfSymbol'](each));
    return at(name, compare(...types, asValue ? 'out' : 'named'));
  });
}
