// The four operators and their rates, from the counters of successive flow documents.

import { drawPartitions, drawPrecision } from "./charts.js";
import { byId, setText } from "./dom.js";
import { NOUNS, counted, percent, tenths, whole } from "./words.js";

const RATE_SAMPLES = 5;
const COUNTERS = ["edges", "queries", "core_updates"];

let recent = [];

export function drawFlow(flow) {
  const restarted = COUNTERS.some((counter) => flow[counter] < recent.at(-1)?.[counter]);
  recent = [...(restarted ? [] : recent), flow].slice(-RATE_SAMPLES);
  const { stats, partitioning } = flow;
  const size = [counted(stats.users, NOUNS.user), counted(stats.items, NOUNS.item), counted(stats.edges, "edge")];
  setText(byId("size"), [...size, flow.kafka ? "on Kafka" : "in one process"].join(" · "));

  fill("source", rate("edges"), `${whole(flow.edges)} in, ${whole(flow.rejected)} rejected`);
  fill("split", stats.partitions, `epoch ${stats.epoch}, ${percent(partitioning.cut)} of paths cut`);
  setText(byId("split").querySelector("span"), stats.partitions === 1 ? "partition" : "partitions");
  const elsewhere = flow.core_updates === null;
  fill("subgraph", elsewhere ? null : rate("core_updates"),
    elsewhere ? "counted in other processes" : `${whole(flow.core_updates)} so far`);
  fill("scoreacct", rate("queries"), `${whole(flow.queries)} so far`);
  byId("operators").classList.toggle("flowing", rate("edges") > 0);

  drawPartitions(byId("partitions"), partitioning);
  drawPrecision(byId("precision"), flow.precision, flow.precision_threshold);
}

function rate(counter) {
  const [first, last] = [recent[0], recent.at(-1)];
  return last.time > first.time ? (last[counter] - first[counter]) / (last.time - first.time) : null;
}

function fill(operator, figure, detail) {
  setText(byId(operator).querySelector("b"), figure === null ? "–" : tenths(figure));
  setText(byId(operator).querySelector("small"), detail);
}
