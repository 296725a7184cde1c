export const request = (target, headers = [], more = {}) => ({
  method: 'GET',
  target,
  headers,
  clientIp: '192.0.2.1',
  ...more,
});

/** What `run` gives, or the code of what it throws. */
export function outcome(run) {
  try {
    return run();
  } catch (error) {
    if (error.name !== 'RinghopError') throw error;
    return `!${error.code}`;
  }
}

/** An Authorization value with a JWT whose payload is this text. */
export const bearer = (claims) => `Bearer eyJhbGciOiJIUzI1NiJ9.${Buffer.from(claims).toString('base64url')}.c2ln`;
