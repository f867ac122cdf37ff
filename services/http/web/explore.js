// What the page knows of the seeds: their ranking, their own edges, and the busiest nodes.

import { ask, download, search, top } from "./api.js";
import { drawControls, startControls } from "./controls.js";
import { bar, byId, html, onPress, redraw } from "./dom.js";
import { Live } from "./live.js";
import { drawNeighbourhood } from "./neighbourhood.js";
import { amend, linkTo, place, sameNode } from "./place.js";
import { comparison, csvOf, ranking } from "./ranking.js";
import { likelyTags, wikiLink } from "./wiki.js";
import { NOUNS, counted, otherSide, rounded } from "./words.js";

const VIA = 3;
const DRAWN_SEEDS = 5;
const [FETCHED_EDGES, LISTED_EDGES] = [200, 12];

const answers = new Live(loadAnswers, draw);
const edges = new Live(loadEdges, draw);
const busiest = new Live((question, signal) => search(question, signal), draw);
const described = new Live(describe, draw);

let flow = null;

export function startExploring() {
  startControls();
  onPress(byId("results"), "why", (id) => amend({ why: id === place().why ? null : id }));
  byId("save").addEventListener("click", () =>
    download(new Blob([csvOf(answers.value.main.results)], { type: "text/csv" }), "results.csv"));
}

export function explore(latest = flow) {
  if (!(flow = latest)) return;
  const { seeds, to, k, mode, discount, restart, tag, not_tag } = place();
  answers.follow(seeds.length > 0 && { seeds, to, k, mode, discount, restart, tag, not_tag });
  edges.follow(seeds.slice(0, DRAWN_SEEDS));
  described.follow(flow.tags.item.some((each) => each.startsWith("wiki:")) && seeds.slice(0, DRAWN_SEEDS));
  busiest.follow({ q: "", side: "item", k: 5, match: "words" });
  draw();
}

/** A comparison also needs the exact scores of what only `fast` lists, to know a tie. */
async function loadAnswers({ seeds, mode, ...options }, signal) {
  const query = Object.fromEntries(Object.entries(options).filter(([, value]) => value !== null));
  for (const { side, id } of seeds) (query[side] ??= []).push(id);
  if (seeds.length > 1) query.unknown = "skip";
  const modes = mode === "compare" ? ["exact", "fast"] : [mode];
  const [main, fast] = await top(modes.map((each, n) => ({ ...query, mode: each, explain: n ? 0 : VIA })), signal);
  const among = fast?.results.map(({ id }) => id).filter((id) => !main.results.some((result) => result.id === id));
  const [extras] = among?.length ? await top([{ ...query, among }], signal) : [];
  return { main, fast, extras: extras?.results ?? [] };
}

async function loadEdges(seeds, signal) {
  const found = [];
  for (const seed of seeds) {
    const route = `v1/neighbours?${new URLSearchParams({ [seed.side]: seed.id, k: FETCHED_EDGES })}`;
    found.push({ seed, ...(await ask(route, { signal }).catch(withoutEdges)) });
  }
  return found;
}

function withoutEdges(refusal) {
  if (refusal.code !== "unknown_seed") throw refusal;
  return { results: [], total: 0 };
}

async function describe(seeds, signal) {
  const found = [];
  for (const { side, id } of seeds) found.push(...(await search({ q: id, side, match: "words", k: 1 }, signal)));
  return found;
}

function linkOut(node) {
  if (node.side !== "item") return null;
  const known = [...(described.value ?? []), ...(busiest.value ?? [])].find((match) => sameNode(match, node));
  return wikiLink(node.id, known ? known.tags : likelyTags(node.id, flow.tags.item));
}

function draw() {
  const here = place();
  if (!here.seeds.length && busiest.value?.length) return amend({ seeds: busiest.value.slice(0, 1) });
  const isCompared = here.mode === "compare";
  drawControls(flow, linkOut);
  redraw(byId("busiest"), html("span", {}, "Busiest"), busiest.value?.map(linkTo) ?? busiest.notice());
  redraw(byId("results"), ranking(answers, here, linkOut));
  byId("save").disabled = !answers.value?.main.results.length;
  [byId("comparison").hidden, byId("neighbourhood").hidden] = [!isCompared, isCompared];
  if (isCompared) redraw(byId("comparison"), comparison(answers, here));
  else drawNeighbourhood(byId("neighbourhood"), here, answers, edges);
  return redraw(byId("edges"), edges.notice(), edges.value?.map(edgeList) ?? []);
}

function edgeList({ seed, results, total }) {
  const side = otherSide(seed.side);
  const rows = results.slice(0, LISTED_EDGES).map(({ id, weight }) =>
    html("li", { class: side }, linkTo({ side, id }), bar(weight / results[0].weight), html("small", {}, rounded(weight))));
  const extent = total > rows.length ? `the ${rows.length} heaviest of ` : "";
  return html("div", {},
    html("h3", {}, "Edges of ", html("bdi", {}, seed.id), " ", html("small", {}, extent, counted(total, NOUNS[side]))),
    html("ol", { class: "weights" }, rows));
}
