// An excuse is `(calls) => (call) => boolean`: whether a fault left that request no way to succeed.

/** A node that has been fenced may refuse its own clients. The others have no reason to. */
export const refusedAt = (victim, from, to) => () => (call) =>
  call.entry === victim && call.status === 503 && call.end > from && call.start < to;

/** The request was open between `from` and `to`, and entered at the victim or was for a key that it owned. */
export const metVictim = (victim, from, to) => (calls) => {
  const keys = new Set(calls.filter(({ owner, end }) => owner === victim && end < from).map(({ key }) => key));
  return ({ start, end, entry, key }) => start < to && end > from && (entry === victim || keys.has(key));
};
