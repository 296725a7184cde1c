import { SetupError } from '../../common/errors.ts';

export type TemplatePart = { readonly literal: string } | { readonly source: string };

const SOURCE_IN_BRACES = /\{(?:(?:header|query|cookie|param|json|jwt):|(?:path|host|ip)\})/;
/** The names of these may have braces of their own. */
const FREE_NAME = /^(?:query|json|jwt):/;
const PIECE = /\{\{|\}\}|\{([^{}]*)\}|[{}]|[^{}]+/g;

export function isTemplate(text: string): boolean {
  return FREE_NAME.test(text) ? SOURCE_IN_BRACES.test(text) : /[{}]/.test(text);
}

/** Reads a template such as `{header:x-tenant}/{header:x-user}`, or throws a SetupError. */
export function parseTemplate(text: string): TemplatePart[] {
  const mistake = (what: string) => new SetupError(`the key template ${JSON.stringify(text)} ${what}`);
  const parts = [...text.matchAll(PIECE)].map(([piece, source]): TemplatePart => {
    if (source !== undefined) return { source: source.trim() };
    if (piece === '{' || piece === '}') {
      throw mistake(`has a "${piece}" without its partner: for the character itself, write ${piece}${piece}`);
    }
    return { literal: piece === '{{' || piece === '}}' ? piece.slice(1) : piece };
  });
  if (parts.some((part) => 'source' in part)) return parts;
  throw mistake('names no source: put each in single braces, such as {header:x-tenant}/{header:x-user}');
}
