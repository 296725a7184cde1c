const replyOf = {
  forward: (caller, options) => caller.forward('k', options),
  call: async (caller, options) => (await caller.call('k', options)).reply,
  replicate: async (caller, options) => (await caller.replicate('k', { copies: 1, ...options })).reply,
  async scatter(caller, options) {
    const { replies, failures } = await caller.scatter(['k'], () => ({}), options);
    if (failures.size > 0) throw failures.get('k');
    return replies[0].reply;
  },
};

/** Each kind of call, as a function that gives the reply for the key `k`, or rejects with why there is none. */
export const KINDS = Object.entries(replyOf).map(([kind, run]) => [
  kind,
  (caller, options) =>
    run(caller, options).catch((error) => {
      throw error.code === 'too_few_acks' ? error.cause : error;
    }),
]);
