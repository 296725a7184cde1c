// Reads doc comments from the built declaration files, so they are what a user's editor shows. Build first.
import { fileURLToPath } from 'node:url';
import { API, ModuleKind } from 'typescript/sync';
import { jsonSchema, referenceTables } from '../../dist/config/describe.js';

const inRoot = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));

/** docs/proxy.schema.json and the tables of docs/configuration.md, described by the comments on the settings. */
export function describeConfig() {
  return withComments((commentOn) => {
    const commentOf = (name) => commentOn('ConfigInput', name);
    return { jsonSchema: jsonSchema(commentOf), referenceTables: referenceTables(commentOf) };
  }, 'dist/config/types.d.ts');
}

/**
 * Calls `use` with a function that gives the comment on a field of a type that `file` exports, by a name such as
 * `routes[].key`. That function throws for a field without one.
 */
export function withComments(use, file = 'dist/index.d.ts') {
  const api = new API({ cwd: inRoot('') });
  try {
    const options = { module: ModuleKind.NodeNext, strict: true, types: [], lib: ['lib.es5.d.ts'] };
    const { checker } = api.createProgram([inRoot(file)], options).getProject();
    const exported = checker.getExportsOfModule(checker.getSymbolOfSourceFile(inRoot(file)));

    /** Looks through unions and maps. A list needs no step, since one item alone may stand for it. */
    function fieldOf(type, name) {
      if (type.isUnionType()) return type.getTypes().reduce((found, each) => found ?? fieldOf(each, name), undefined);
      if (!(type.isObjectType() || type.isIntersectionType()) || checker.isArrayType(type)) return undefined;
      const entry = type.getStringIndexType();
      return entry ? fieldOf(entry, name) : checker.getPropertyOfType(type, name);
    }

    return use((typeName, name) => {
      let type = checker.getDeclaredTypeOfSymbol(exported.find((symbol) => symbol.name === typeName));
      let field;
      for (const step of name.replace(/\[\]|\.NAME/g, '').split('.')) {
        field = fieldOf(type, step);
        type = checker.getTypeOfSymbol(field);
      }
      const comment = field.getDocumentationComment(checker);
      if (!comment) throw new Error(`the setting ${name} has no doc comment`);
      return comment.replace(/\s+/g, ' ').trim();
    });
  } finally {
    api.close();
  }
}
