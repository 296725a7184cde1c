import type { SettingPath } from './problems.ts';

// A setting is declared once, as an entry of a table:
//
//   /** The part by which each wait varies at random. */
//   jitter: preset(number(0, 1), 0.2).asOption(zeroOrMore),
//
// The shape, `number(0, 1)`, reads it, and gives its types and its JSON Schema. The comment is its description, both in
// an editor and in the reference, which leaves out any `@remarks`. `asOption` also gives it to a class of the library.

/** A part of the JSON Schema. A block's `properties` are still its settings, which config/describe.ts writes out. */
export type JsonSchema = Record<string, unknown>;

/** Where the value that is being read stands. */
export interface ReadContext {
  readonly path: SettingPath;
  /** The folder that a relative file name at a path starts from. */
  readonly folderOf: (path: SettingPath) => string;
  /** The value will be merged with others, so nothing is required and no default applies yet. */
  readonly partial?: boolean;
}

/** For a value that comes from no file. */
export const TOP_LEVEL: ReadContext = { path: [], folderOf: () => process.cwd() };

/** A kind of value. A YAML scalar arrives as text, since only its shape says if `007` is a name or a number. */
export interface Shape<T, Input = T> {
  /** Throws `InvalidSettings`. */
  readonly read: (value: unknown, at: ReadContext) => T;
  /** What to write, in words. */
  readonly kind: string;
  readonly schema: JsonSchema;
  /** The settings below, and what stands between this key and them in the reference. */
  readonly inner?: { readonly step: string; readonly settings: SettingTable };
  /** Never set. It only carries the type of what a program may write. */
  readonly input?: Input;
}

/** Checks an option that was given, and returns the value that takes the place of `inherited`. */
export type OptionRule<Given, T> = (given: Given, name: string, inherited: T) => T;

/** What `asOption` adds to a setting. Without a rule, the option is taken as it is given. */
export interface LibraryOption<Given> {
  readonly option: ((given: Given, name: string, inherited: never) => unknown) | undefined;
}

/** One key of a block. `T` is its parsed type, and `Input` what may be written for it. */
export class Setting<T = unknown, Input = unknown, Required extends boolean = boolean> {
  readonly shape: Shape<T, Input>;
  readonly required: Required;
  /** The default, as it would be written in the file. */
  readonly fallback: Input | undefined;
  /** In place of a doc comment. Empty for a key that the reference describes elsewhere. */
  readonly description: string | undefined;

  constructor(shape: Shape<T, Input>, required: Required, fallback?: Input, description?: string) {
    this.shape = shape;
    this.required = required;
    this.fallback = fallback;
    this.description = description;
  }

  /** Makes it an option of a library class too, with the same default. `option` says what that class accepts. */
  asOption<Given = NonNullable<T>>(option?: OptionRule<Given, T>): this & LibraryOption<Given> {
    return Object.assign(this, { option });
  }
}

/** A setting with a default. */
export function preset<T, Input>(shape: Shape<T, Input>, fallback: NoInfer<Input>): Setting<T, Input, false> {
  return new Setting(shape, false, fallback);
}

/** A setting that stays absent if it is left out. */
export function optional<T, Input>(shape: Shape<T, Input>): Setting<T | undefined, Input, false> {
  return new Setting(shape, false);
}

/** A setting that must be given. Its description is text, not a comment, because the message for a missing one has it. */
export function required<T, Input>(shape: Shape<T, Input>, description: string): Setting<T, Input, true> {
  return new Setting(shape, true, undefined, description);
}

/** The settings of one block, by name, in the order of the reference. */
export type SettingTable = Readonly<Record<string, Setting>>;

type ParsedValue<S> = S extends { shape: Shape<infer T, unknown> } ? T : never;
type WrittenValue<S> = S extends { shape: Shape<unknown, infer Input> } ? Input : never;

/** A block once it is read: defaults filled in, durations in milliseconds, sizes in bytes, file paths absolute. */
export type Parsed<Table> = {
  [Key in keyof Table as undefined extends ParsedValue<Table[Key]> ? never : Key]: ParsedValue<Table[Key]>;
} & {
  [Key in keyof Table as undefined extends ParsedValue<Table[Key]> ? Key : never]?: ParsedValue<Table[Key]>;
};

/** A block as it may be written. Name it with an interface, or the built types lose the settings' comments. */
export type Written<Table> = {
  [Key in keyof Table as Table[Key] extends { required: true } ? Key : never]: WrittenValue<Table[Key]>;
} & {
  [Key in keyof Table as Table[Key] extends { required: true } ? never : Key]?: WrittenValue<Table[Key]>;
};
