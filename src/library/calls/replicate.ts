import { RinghopError, SetupError } from '../../common/errors.ts';
import type { ReplicateConfig } from '../../config/types.ts';
import { type Message, type Reply, toReply, untilAborted } from '../../forward/message.ts';
import { type Replica, replyOf } from '../../policies/quorum.ts';
import { Replication } from '../../policies/replication.ts';
import { type Key, keyText } from '../../ring/key.ts';
import type { Member } from '../../ring/member.ts';
import type { Call } from './call.ts';
import type { ForwardInterceptor } from './interceptors.ts';
import type { RingOptions } from './options.ts';

/** The options of `replicate`. `copies`, `acks`, `mode` and `rest` default to the ring's `replicate` settings. */
export interface ReplicateOptions
  extends Message,
    Partial<ReplicateConfig>,
    Omit<RingOptions, 'replicate' | 'hedge' | 'maxLoad'> {
  /** They run once around all the copies, the first outermost. */
  interceptors?: readonly ForwardInterceptor<ReplicateResult>[];
}

/** What became of one member's copy: it has a reply, of any status, or an error. */
export type Copy = {
  readonly member: Member;
  /** The call's keys that this member is a replica for, as text. */
  readonly keys: readonly string[];
} & (
  | { readonly reply: Reply; readonly error?: undefined }
  | { readonly reply?: undefined; readonly error: RinghopError }
);

/** The copies of a replicated call, as they stood when its outcome was certain. */
export interface Copies {
  /** The names of the members that had answered with a status below 400. */
  readonly acknowledged: readonly string[];
  /** Every reply so far, of any status, in ring order. */
  readonly replies: readonly Reply[];
  /** Every copy, once the last has ended. It never rejects. */
  readonly settled: Promise<readonly Copy[]>;
}

/** A quorum has answered alike. */
export interface ReplicateResult extends Copies {
  /** True if a quorum succeeded; false if a quorum refused with the same 4xx status. */
  readonly ok: boolean;
  /** The quorum's first reply in ring order. */
  readonly reply: Reply;
}

/** `too_few_members` or `too_few_acks`. The copies that did succeed are not undone. */
export class QuorumError extends RinghopError implements Copies {
  readonly acknowledged: readonly string[];
  readonly replies: readonly Reply[];
  readonly settled: Promise<readonly Copy[]>;

  /** @internal */
  constructor({ code, message, cause, mayHaveRun, extra }: RinghopError, copies: Copies) {
    super(code, message, { cause, mayHaveRun, extra });
    this.acknowledged = copies.acknowledged;
    this.replies = copies.replies;
    this.settled = copies.settled;
  }
}

/** @internal Resolves once the outcome is certain. Further copies may still be under way. */
export function replicate(call: Call, keys: readonly Key[], message: Message): Promise<ReplicateResult> {
  const { replication, budget } = call.deps.policies;
  if (replication === undefined) throw new SetupError('replicate needs the option "copies"');
  const request = call.request(keys, message);
  let settle: (copies: Copy[]) => void;
  const settled = new Promise<Copy[]>((resolve) => {
    settle = resolve;
  });
  budget?.earn(request);
  return untilAborted<ReplicateResult>(
    request,
    call.deps.lifetime.signal,
    (resolve, reject) =>
      new Replication(replication, request, {
        onDecided(outcome, replicas) {
          const replies = replicas.flatMap((replica) => replyOf(replica) ?? []).map(toReply);
          const acknowledged = replies.filter(({ status }) => status < 400).map(({ member }) => member.name);
          const copies = { acknowledged, replies, settled };
          if (!(outcome instanceof RinghopError))
            resolve({ ...copies, ok: outcome.status < 400, reply: toReply(outcome) });
          else reject(outcome.code.startsWith('too_few_') ? new QuorumError(outcome, copies) : outcome);
        },
        onSettled: (replicas) => settle(replicas.map(toCopy)),
      }),
  );
}

function toCopy(replica: Replica): Copy {
  const part = { member: replica.member, keys: replica.keys.map(keyText) };
  const reply = replyOf(replica);
  return reply === undefined ? { ...part, error: replica.end as RinghopError } : { ...part, reply: toReply(reply) };
}
