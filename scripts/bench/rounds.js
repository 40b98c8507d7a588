/**
 * Warms each side up, and then lets them take turns, each round in the reverse order of the last. A side is a function
 * that gives a sample, whose `value` is the figure to compare. Gives each side's median round, with all rounds' values.
 */
export async function interleave(sides, rounds) {
  const turns = Object.entries(sides).map(([name, measure]) => ({ name, measure, samples: [] }));
  for (const { measure } of turns) await measure({ warmUp: true });
  for (let round = 0; round < rounds; round++) {
    for (const { measure, samples } of turns) samples.push(await measure({ warmUp: false }));
    turns.reverse();
  }
  return Object.fromEntries(turns.map(({ name, samples }) => [name, summarize(samples)]));
}

function summarize(samples) {
  const sorted = samples.toSorted((one, other) => one.value - other.value);
  return { ...sorted[Math.floor(sorted.length / 2)], rounds: samples.map(({ value }) => value) };
}
