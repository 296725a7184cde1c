// Checks for values that were parsed from JSON or YAML.
import { parseAddress } from './address.ts';

/** Says whether a field's value is of the right kind. */
export type FieldCheck<Value> = (value: unknown) => value is Value;
/** Gives a field's value, or throws if it fails the check. */
export type FieldReader = <Value>(name: string, check: FieldCheck<Value>) => Value;

const MAX_TEXT = 1024;

/** `errorOf` is given the fault in words, such as `has a missing or wrong "name"`. */
export function fieldReader(object: unknown, errorOf: (fault: string) => Error): FieldReader {
  return (name, check) => {
    const value = isMap(object) ? object[name] : undefined;
    if (check(value)) return value;
    throw errorOf(`has a missing or wrong "${name}"`);
  };
}

/** Whether it is an object of keys, and not a list, a date or the like. */
export function isMap(value: unknown): value is Record<string, unknown> {
  return Object.prototype.toString.call(value) === '[object Object]';
}

/** True or false. */
export function isBoolean(value: unknown): value is boolean {
  return typeof value === 'boolean';
}

/** Of at most 1,024 characters. */
export function isText(value: unknown): value is string {
  return typeof value === 'string' && value.length <= MAX_TEXT;
}

/** A whole number from 0. */
export function isCount(value: unknown): value is number {
  return typeof value === 'number' && Number.isSafeInteger(value) && value >= 0;
}

/** As `parseAddress` reads them. */
export function isAddress(value: unknown): value is string {
  try {
    return isText(value) && Boolean(parseAddress(value));
  } catch {
    return false;
  }
}

/** A check for a list of at most `limit` items. */
export function listOf<Item>(check: FieldCheck<Item>, limit: number): FieldCheck<Item[]> {
  return (value): value is Item[] => Array.isArray(value) && value.length <= limit && value.every(check);
}

/** A check for a field that may be left out. */
export function orAbsent<Value>(check: FieldCheck<Value>): FieldCheck<Value | undefined> {
  return (value): value is Value | undefined => value === undefined || check(value);
}
