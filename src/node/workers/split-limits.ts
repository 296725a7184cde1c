import type { Config, ForwardConfig, RateConfig } from '../../config/types.ts';

/** The config of one of `workers` processes: each gets an even part of every limit that is for the whole node. */
export function splitLimits(config: Config, workers: number): Config {
  // Rounded down, so that the parts never add up to more, but never to 0, which means no limit.
  const part = (whole: number): number => (whole === 0 ? 0 : Math.max(Math.floor(whole / workers), 1));
  const rateOf = <Rate extends RateConfig>(whole: Rate | undefined): Rate | undefined =>
    whole && { ...whole, rate: whole.rate / workers, burst: part(whole.burst) };
  const forwardOf = ({ rateLimit, retryBudget, ...rest }: ForwardConfig): ForwardConfig => ({
    ...rest,
    rateLimit: rateOf(rateLimit),
    retryBudget: retryBudget && { ...retryBudget, minPerSecond: retryBudget.minPerSecond / workers },
  });
  const { limits, handoff, upstream, rings, routes } = config;
  return {
    ...config,
    limits: {
      ...limits,
      connections: part(limits.connections),
      totalReplayBytes: part(limits.totalReplayBytes),
      inflight: part(limits.inflight),
      memberInflight: part(limits.memberInflight),
      rate: rateOf(limits.rate),
    },
    handoff: { ...handoff, queue: part(handoff.queue) },
    upstream: { ...upstream, connections: part(upstream.connections) },
    rings: Object.fromEntries(
      Object.entries(rings).map(([name, ring]) => [name, { ...ring, forward: forwardOf(ring.forward) }]),
    ),
    routes: routes.map((route) => ({ ...route, forward: forwardOf(route.forward) })),
  };
}
