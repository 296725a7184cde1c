import { fieldValues } from '../common/fields.ts';
import { whenChanged } from '../common/when-changed.ts';
import { encodeName, OWNER } from '../http/forwarded.ts';
import type { Member } from '../ring/member.ts';
import { type RingSpec, selectMembers } from '../ring/ring.ts';
import { type Rewrite, rewriteCookie, rewriteField, rewriteSetCookie } from '../routing/field-rewrites.ts';
import type { SessionTags } from '../routing/session-tags.ts';

interface RouteSessionsDeps {
  readonly tags: SessionTags;
  /** Those that a session may be with, on any ring. The same list until it changes. */
  members(): readonly Member[];
  /** Of the route's ring. */
  spec(): RingSpec;
}

/** What a request has said of its session. */
export interface RequestSession {
  /** It has a session's id, with a good tag or without. */
  readonly hasId: boolean;
  /** Undefined if the tag is missing or bad, or its member is gone. */
  readonly member: Member | undefined;
  /** Puts the tag on each id in the fields of that member's response. */
  tagResponse(headers: string[], from: Member): void;
}

type FieldRewriter = (headers: string[], name: string, rewrite: Rewrite) => void;

/** A route's `session`. The node that a request enters by takes the tag off its id, and tags the ids in the response. */
export class RouteSessions {
  readonly #deps: RouteSessionsDeps;
  readonly #name: string;
  readonly #rewriteRequest: FieldRewriter;
  readonly #rewriteResponse: FieldRewriter;
  readonly #directory = whenChanged((members: readonly Member[], spec: RingSpec) => {
    const selected = selectMembers(spec, members);
    return {
      byCode: new Map(selected.flatMap((member) => this.#deps.tags.codesOf(member.name).map((code) => [code, member]))),
      byOwnerField: new Map(selected.map((member) => [encodeName(member.name), member])),
    };
  });

  /** `source` is `header:NAME` or `cookie:NAME`. */
  constructor(source: string, deps: RouteSessionsDeps) {
    const [kind, name = ''] = source.split(':');
    const isCookie = kind === 'cookie';
    this.#deps = deps;
    this.#name = isCookie ? name : name.toLowerCase();
    this.#rewriteRequest = isCookie ? rewriteCookie : rewriteField;
    this.#rewriteResponse = isCookie ? rewriteSetCookie : rewriteField;
  }

  /** Takes good tags off. A value with a bad one stays whole, so that it is the id of no session at any member. */
  open(headers: string[]): RequestSession {
    const { tags, members, spec } = this.#deps;
    const { byCode, byOwnerField } = this.#directory(members(), spec());
    let hasId = false;
    let first: { readonly value: string; readonly id: string; readonly member: Member | undefined } | undefined;
    this.#rewriteRequest(headers, this.#name, (value) => {
      const tagged = tags.read(value);
      hasId ||= value !== '';
      first ??= tagged && { value, id: tagged.id, member: byCode.get(tagged.memberCode) };
      return tagged?.id ?? value;
    });
    const tagResponse = (fields: string[], from: Member): void => {
      // A peer may have passed the request on to where its key lingers.
      const { name } = byOwnerField.get(fieldValues(fields, OWNER)[0] ?? '') ?? from;
      this.#rewriteResponse(fields, this.#name, (id) => {
        // An empty cookie is being deleted. And some clients refuse an id that changes, as it would with a new secret.
        if (id === '') return id;
        return id === first?.id && name === first.member?.name ? first.value : tags.add(name, id);
      });
    };
    return { hasId, member: first?.member, tagResponse };
  }
}
