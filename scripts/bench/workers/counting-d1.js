// Goes around the deployed bundle, and counts its calls to D1 and the rows that D1 says they read.
import worker from "./worker.js";

const counts = { calls: 0, rows: 0 };
let counting;

function counted(answer) {
  counts.calls++;
  for (const { meta } of [answer].flat()) counts.rows += meta.rows_read;
  return answer;
}

/** It has only the methods that the product uses, so a call cannot go past it unnoticed. */
function countingDatabase(database) {
  const wrap = (statement) => ({
    statement,
    bind: (...values) => wrap(statement.bind(...values)),
    all: () => statement.all().then(counted),
  });
  return {
    prepare: (text) => wrap(database.prepare(text)),
    batch: (wrapped) => database.batch(wrapped.map(({ statement }) => statement)).then(counted),
  };
}

export default {
  fetch(request, bindings, context) {
    if (request.url.endsWith("/-/d1-counts")) return Response.json(counts);
    counting ??= { ...bindings, DATABASE: countingDatabase(bindings.DATABASE) };
    return worker.fetch(request, counting, context);
  },
};
