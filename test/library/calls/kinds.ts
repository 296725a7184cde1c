const replyOf = {
  forward: (client, options) => client.forward('k', options),
  call: async (client, options) => (await client.call('k', options)).reply,
  replicate: async (client, options) => (await client.replicate('k', { copies: 1, ...options })).reply,
  async scatter(client, options) {
    const { replies, failures } = await client.scatter(['k'], () => ({}), options);
    if (failures.size > 0) throw failures.get('k');
    return replies[0].reply;
  },
};

/** Each kind of call, as a function that gives the reply for the key `k`, or rejects with why there is none. */
export const KINDS = Object.entries(replyOf).map(([kind, run]) => [
  kind,
  (client, options) =>
    run(client, options).catch((error) => {
      throw error.code === 'too_few_acks' ? error.cause : error;
    }),
]);
