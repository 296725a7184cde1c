import { fieldValues } from '../common/fields.ts';
import { encodeName, OWNER } from '../http/forwarded.ts';
import type { Member } from '../ring/member.ts';
import { type RingSpec, selectMembers } from '../ring/ring.ts';
import { type Rewrite, rewriteCookie, rewriteField, rewriteSetCookie } from '../routing/field-rewrites.ts';
import type { SessionTags, TaggedId } from '../routing/session-tags.ts';

/** The members of one ring that a session may be with. */
export interface SessionDirectory {
  /** By each code that a tag may have for it. */
  readonly byCode: ReadonlyMap<string, Member>;
  /** By its name as `x-ringhop-owner` has it. */
  readonly byOwnerField: ReadonlyMap<string, Member>;
}

/** It takes an HMAC for each member, so the routes of a ring share one. */
export function buildSessionDirectory(tags: SessionTags, members: readonly Member[], spec: RingSpec): SessionDirectory {
  const selected = selectMembers(spec, members);
  return {
    byCode: new Map(selected.flatMap((member) => tags.codesOf(member.name).map((code) => [code, member]))),
    byOwnerField: new Map(selected.map((member) => [encodeName(member.name), member])),
  };
}

interface RouteSessionsDeps {
  readonly tags: SessionTags;
  /** The route's own `session`, by which it is routed. */
  readonly own: string | undefined;
  /** The cookies that other routes have as their `session`. A browser sends them on this route too. */
  readonly others: readonly string[];
  /** Of the route's ring. */
  directory(): SessionDirectory;
}

/** What a request has said of its session. */
export interface RequestSession {
  /** It has an id for its route's `session`, with a good tag or without. */
  readonly hasId: boolean;
  /** Undefined if the tag is missing or bad, or its member is gone. */
  readonly member: Member | undefined;
  /** Puts the tag on each id in the fields of that member's response. */
  tagResponse(headers: string[], from: Member): void;
}

/** Where the ids of one `header:NAME` or `cookie:NAME` are. */
interface IdPlace {
  readonly isOwn: boolean;
  inRequest(headers: string[], rewrite: Rewrite): void;
  inResponse(headers: string[], rewrite: Rewrite): void;
}

/** The sessions on one route. The node that a request enters by takes the tags off its ids, and tags those in the response. */
export class RouteSessions {
  readonly #deps: RouteSessionsDeps;
  readonly #places: readonly IdPlace[];

  constructor(deps: RouteSessionsDeps) {
    const { own, others } = deps;
    this.#deps = deps;
    this.#places = [...new Set([own ?? [], others].flat())].map((source) => placeOf(source, source === own));
  }

  /** Takes good tags off. A value with a bad one stays whole, so that it is the id of no session at any member. */
  open(headers: string[]): RequestSession {
    const { tags, directory } = this.#deps;
    const { byCode, byOwnerField } = directory();
    /** The first good one in each place. */
    const given = new Map<IdPlace, TaggedId & { readonly value: string }>();
    let hasId = false;
    let member: Member | undefined;
    for (const place of this.#places) {
      place.inRequest(headers, (value) => {
        const tagged = tags.read(value);
        hasId ||= place.isOwn && value !== '';
        if (tagged && !given.has(place)) {
          given.set(place, { ...tagged, value });
          if (place.isOwn) member = byCode.get(tagged.memberCode);
        }
        return tagged?.id ?? value;
      });
    }
    const tagResponse = (fields: string[], from: Member): void => {
      // A peer may have passed the request on to where its key lingers.
      const { name } = byOwnerField.get(fieldValues(fields, OWNER)[0] ?? '') ?? from;
      for (const place of this.#places) {
        // Some clients refuse an id that changes, as it would with a new secret. And another route moves no session.
        const kept = !place.isOwn || name === member?.name ? given.get(place) : undefined;
        // An empty cookie is being deleted.
        place.inResponse(fields, (id) => (id === '' ? id : id === kept?.id ? kept.value : tags.add(name, id)));
      }
    };
    return { hasId, member, tagResponse };
  }
}

function placeOf(source: string, isOwn: boolean): IdPlace {
  const [kind, name = ''] = source.split(':');
  const inField = (headers: string[], rewrite: Rewrite) => rewriteField(headers, name.toLowerCase(), rewrite);
  if (kind === 'header') return { isOwn, inRequest: inField, inResponse: inField };
  return {
    isOwn,
    inRequest: (headers, rewrite) => rewriteCookie(headers, name, rewrite),
    inResponse: (headers, rewrite) => rewriteSetCookie(headers, name, rewrite),
  };
}
