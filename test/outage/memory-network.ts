/** Joins NodeNetworks in one process. Messages arrive at once, unless the recipient is `silent` or has `ended`. */
export class MemoryNetworks {
  sent = [];
  silent = new Set();
  ended = new Set();
  #answers = new Map();

  of(id) {
    return {
      id,
      serve: (_topic, answer) => this.#answers.set(id, answer),
      call: async (to, _topic, fields) => {
        this.sent.push({ from: id, to: to.id, ...fields });
        if (this.ended.has(to.id)) return { failure: 'refused', gone: true };
        const answer = this.#answers.get(to.id);
        if (answer === undefined || this.silent.has(to.id)) return { failure: 'no answer', gone: false };
        return { fields: answer(id, fields) };
      },
    };
  }
}
