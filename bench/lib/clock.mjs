/** Milliseconds on the machine's monotonic clock. Unlike `performance.now()`, it reads the same in every process. */
export const now = () => Number(process.hrtime.bigint()) / 1e6;
