// What a version does is noted as facts: lines of text. A later version must have each of them, and may have more.

/** Fields whose values differ from run to run, or are prose. Only their types are noted. */
const VARYING = /^(?:checksums?|count|detail|date|x-request-id|content-security-policy)$/;
/** Each hop chooses these anew. */
const FRAMING = ['connection', 'keep-alive', 'content-length', 'transfer-encoding'];

const typeOf = (value) => (value === null ? 'null' : typeof value);

/** A fact for each value inside `value`. With `typesOnly`, it gives the value's type. */
export function factsOf(subject, value, typesOnly = false) {
  if (typeOf(value) !== 'object') return [`${subject} = ${typesOnly ? typeOf(value) : JSON.stringify(value)}`];
  if (Array.isArray(value)) {
    const isPlain = value.flat().every((item) => typeOf(item) !== 'object');
    if (isPlain && !typesOnly) return [`${subject} = ${JSON.stringify(value)}`];
    return [`${subject} is a list`, ...value.flatMap((item) => factsOf(`${subject}[]`, item, typesOnly))];
  }
  const fields = Object.entries(value);
  return fields.flatMap(([name, inner]) => factsOf(`${subject}.${name}`, inner, typesOnly || VARYING.test(name)));
}

export const withoutFraming = (headers) =>
  Object.fromEntries(Object.entries(headers).filter(([name]) => !FRAMING.includes(name)));

export function responseFacts(subject, { status, headers, json }) {
  const body = /json/.test(headers['content-type']) ? json() : {};
  return factsOf(`${subject}: response`, { status, headers: withoutFraming(headers), body });
}

/** Each metric's type, and each series without its value. */
export function prometheusFacts(text) {
  const lines = text.split('\n').filter((line) => line !== '' && !line.startsWith('# HELP'));
  return lines.map((line) => (line.startsWith('#') ? line : line.replace(/ \S+$/, '')));
}

/** Each name with its type. */
export function statsdFacts(lines) {
  // A counter is sent only when it has grown, and whether these do depends on timing.
  const byChance = /\.(?:gossip_(?!messages|bytes)|handoff_held).*\|c$/;
  return lines.map((line) => line.replace(/:[^|]*(\|\w+).*/, '$1')).filter((fact) => !byChance.test(fact));
}

/** The shape of each event of a stream. */
export function eventFacts(text) {
  const events = [...text.matchAll(/^event: (.*)\ndata: (.*)\n/gm)];
  return events.flatMap(([, name, data]) => [name, ...factsOf(name, JSON.parse(data), true)]);
}
