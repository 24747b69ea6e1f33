/** The chance of at least `successes` in `trials` independent tries, for a `chance` strictly between 0 and 1. */
export function binomialTail(successes: number, trials: number, chance: number): number {
  let logWays = 0;
  let tail = 0;
  for (let count = 0; count <= trials; count++) {
    if (count >= successes)
      tail += Math.exp(logWays + count * Math.log(chance) + (trials - count) * Math.log1p(-chance));
    logWays += Math.log((trials - count) / (count + 1));
  }
  return Math.min(1, tail);
}
