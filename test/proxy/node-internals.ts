export const QUICK_RETRIES = { forward: { retry: { schedule: ['20ms'], maxRetries: 1000 } } };

export const planeOf = ({ control }) => [...control.planes][0];

export const nextRetry = (node) => planeOf(node).forwarder.next('retryAttempt');
