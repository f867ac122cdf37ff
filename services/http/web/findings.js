// A picture for the result of each job.

import { ask, send } from "./api.js";
import { bar, html, svg } from "./dom.js";
import { linkTo } from "./place.js";
import { NOUNS, percent, rounded, whole } from "./words.js";

const MOST_GROUPS = 20;
const MOST_STEPS = 40;
const MOST_RING_EDGES = 2000;

export const FINDINGS = { motifs, scan, communities, paths, smallworld, top };

async function motifs(result) {
  const patterns = await ask("page/patterns.json");
  const cards = Object.entries(result).map(([key, { name, induced, subgraphs }]) =>
    html("li", { class: subgraphs ? "" : "absent" },
      onCircle(patterns[key].nodes, patterns[key].edges, { size: 56, dot: 4.5, name }),
      html("div", {}, name, html("b", {}, whole(induced)), html("small", {}, `${whole(subgraphs)} in all`))));
  return [
    html("ul", { class: "patterns" }, cards),
    caption("In bold, the copies with no other edge among their nodes."),
  ];
}

function scan({ clusters, members, hubs, outliers, sizes = [], leaders = [], giant_share, suggested_epsilon }) {
  const counts = facts({ Clusters: whole(clusters), Members: whole(members), Hubs: whole(hubs), Outliers: whole(outliers) });
  if (!clusters) return [counts, caption("No cluster at this similarity. Try a lower one.")];
  const advice = suggested_epsilon ? ` Try a similarity of ${suggested_epsilon}.` : "";
  const giant = giant_share ? ` One holds ${percent(giant_share)} of the graph.${advice}` : "";
  const found = sizes.map((size, n) => ({ size, leaders: leaders[n] }));
  return [counts, groups(found), caption(`The largest clusters, with their leading members.${giant}`)];
}

function communities({ communities: count, modularity, largest = [] }) {
  return [
    facts({ Communities: whole(count), Modularity: rounded(modularity) }),
    groups(largest.slice(0, MOST_GROUPS)),
    caption("The largest communities, with their leading members."),
  ];
}

function paths({ reached, distance, path, sides }, { hops }) {
  const reach = { "Reachable from the start": whole(reached) };
  if (distance === undefined) return [facts(reach)];
  if (distance === null) return [facts(reach), caption("No path joins the two.")];
  if (!path) return [facts({ Distance: rounded(distance), ...reach }), caption("The path is too long to show.")];
  const steps = path.map((id, n) =>
    html("li", { class: sides?.[n] ?? "" }, member({ id, side: sides?.[n] }), html("small", {}, NOUNS[sides?.[n]])));
  const hidden = steps.length - MOST_STEPS;
  if (hidden > 1) steps.splice(MOST_STEPS / 2, hidden, html("li", {}, `${whole(hidden)} more`));
  return [
    facts({ Steps: whole(path.length - 1), ...(hops ? {} : { Distance: rounded(distance) }), ...reach }),
    html("ol", { class: "path" }, steps),
  ];
}

function top({ seeds, rows }) {
  return [facts({ Seeds: whole(seeds), Rows: whole(rows) })];
}

async function smallworld({ nodes, edges }, { k, format }, output) {
  const counts = facts({ Nodes: whole(nodes), Edges: whole(edges) });
  if (format) return [counts];
  if (edges > MOST_RING_EDGES) return [counts, caption(`Up to ${whole(MOST_RING_EDGES)} edges are drawn.`)];
  const lines = (await (await send(output)).text()).trim().split("\n");
  const links = lines.map((line) => line.split(" ").map(Number));
  const kind = (a, b) => (Math.min(Math.abs(a - b), nodes - Math.abs(a - b)) > k ? "rewired" : "");
  const ring = onCircle(nodes, links, { size: 300, dot: Math.min(3, 300 / nodes), name: "The ring", kind });
  ring.classList.add("ring");
  return [counts, ring, caption("The rewired edges cross the ring.")];
}

function onCircle(nodes, edges, { size, dot, name, kind = () => "" }) {
  const radius = size / 2 - dot - 1;
  const points = Array.from({ length: nodes }, (_, node) => {
    const angle = (2 * Math.PI * node) / nodes;
    return [size / 2 + radius * Math.sin(angle), size / 2 - radius * Math.cos(angle)];
  });
  const line = ([a, b]) => {
    const [[x1, y1], [x2, y2]] = [points[a], points[b]];
    return svg("line", { x1, y1, x2, y2, class: kind(a, b) });
  };
  return svg("svg", { viewBox: `0 0 ${size} ${size}`, class: "shape", role: "img", "aria-label": name },
    edges.map(line),
    points.map(([cx, cy]) => svg("circle", { cx, cy, r: dot, class: "item" })));
}

function groups(found) {
  const rows = found.map(({ size, leaders = [] }) =>
    html("li", {}, html("b", {}, whole(size)), bar(size / found[0].size),
      html("p", { class: "chips" }, leaders.map(member))));
  return html("ol", { class: "groups" }, rows);
}

/** A node of a graph file may have no side, and is then no seed. */
const member = (node) => (node.side ? linkTo(node) : html("bdi", {}, node.id));

const facts = (figures) =>
  html("dl", { class: "facts" }, Object.entries(figures).map(([name, figure]) =>
    html("div", {}, html("dt", {}, name), html("dd", {}, figure))));

const caption = (text) => html("figcaption", {}, text);
