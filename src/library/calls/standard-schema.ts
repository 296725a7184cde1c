/** A validator by version 1 of Standard Schema (standardschema.dev), as those of Zod, Valibot and ArkType are. */
export interface StandardSchema<Input = unknown, Output = Input> {
  readonly '~standard': {
    readonly version: 1;
    readonly vendor: string;
    readonly validate: (value: unknown) => SchemaResult<Output> | Promise<SchemaResult<Output>>;
    readonly types?: { readonly input: Input; readonly output: Output } | undefined;
  };
}

/** The checked value, or what is wrong with it. */
export type SchemaResult<Output> =
  { readonly value: Output; readonly issues?: undefined } | { readonly issues: readonly SchemaIssue[] };

/** One mistake that a schema has found, and where in the value it is. */
export interface SchemaIssue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
}

const ISSUES_IN_MESSAGE = 3;

/** @internal The schema's output for `value`. Without a schema, the value as it is. */
export async function validate<Output>(
  schema: StandardSchema<unknown, Output> | undefined,
  value: unknown,
  toError: (summary: string, issues: readonly SchemaIssue[]) => Error,
): Promise<Output> {
  if (schema === undefined) return value as Output;
  if (typeof schema['~standard']?.validate !== 'function') throw new TypeError('A schema must be a Standard Schema');
  const result = await schema['~standard'].validate(value);
  if (result.issues === undefined) return result.value;
  throw toError(result.issues.slice(0, ISSUES_IN_MESSAGE).map(describe).join('; '), result.issues);
}

function describe({ message, path = [] }: SchemaIssue): string {
  const where = path.map((step) => String(typeof step === 'object' ? step.key : step)).join('.');
  return where === '' ? message : `${where}: ${message}`;
}
