/** Field names and values in turn, in wire order, one byte to a character. */
export type RawHeaders = readonly string[];

export const NO_HEADERS: RawHeaders = [];
