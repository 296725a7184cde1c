/**
 * Makes a function that runs `step`. A call that comes from within a step, as through a listener, does not run another in
 * the middle of it, and only asks for one more afterwards.
 */
export function stepLoop(step: () => void): () => void {
  let running = false;
  let wanted = false;
  return () => {
    wanted = true;
    if (running) return;
    running = true;
    try {
      while (wanted) {
        wanted = false;
        step();
      }
    } finally {
      running = false;
    }
  };
}
