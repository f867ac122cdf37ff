// The seeds on the left, the results on the right, and between them the nodes that join them.
//
// Each node has a row to itself, so that no two names overlap and little moves as edges arrive.

import { html, redraw, svg } from "./dom.js";
import { addressOf } from "./place.js";
import { NOUNS, otherSide, shortened } from "./words.js";

const [ROW, ROWS] = [34, 10];
const OWN_EDGES = 4;
const LEAST_SHARE = 0.1; // A smaller one is drawn only in an open explanation.
const LETTER = 6.6; // About the width of one, to fit a name to its room.

export function drawNeighbourhood(figure, here, answers, edges) {
  const title = html("h3", {}, "Neighbourhood");
  if (!answers.value || !edges.value) {
    return redraw(figure, title, answers.error ? html("p", { class: "quiet" }, "There is nothing to draw.") : edges.notice() || answers.notice());
  }
  const { columns, links } = graphOf(here, answers.value.main.results, edges.value);
  const [width, height] = [figure.clientWidth, ROW * Math.max(...columns.map((column) => column.length), 4)];
  columns.forEach((column, at) => column.forEach((node, row) =>
    Object.assign(node, { x: (width * (at + 0.5)) / 3, y: (height * (row + 0.5)) / column.length + 8 })));
  const isFocused = links.some((link) => link.open);
  return redraw(figure, title,
    svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "group", class: isFocused ? "focused" : "" },
      links.map(curve), columns.flat().map((node) => mark(node, width / 3 - 6))),
    html("figcaption", {}, `A line is an edge, and a dotted one a longer walk. Click any ${NOUNS.item} or ${NOUNS.user} to make it the seed.`));
}

function graphOf({ to, why }, results, edges) {
  const nodes = new Map();
  const columns = [[], [], []];
  const links = [];
  const find = (side, id) => nodes.get(`${side} ${id}`);
  const add = (side, id, column = side === to ? 2 : 1) => {
    if (!find(side, id)) nodes.set(`${side} ${id}`, columns[column][columns[column].length] = { side, id, column });
    return find(side, id);
  };

  for (const { seed } of edges) add(seed.side, seed.id, 0);
  const drawn = results.filter(({ id }, at) => at < ROWS || id === why);
  for (const { id } of drawn) add(to, id);
  for (let turn = 0; turn < 3; turn += 1) { // Every result's strongest neighbour comes first.
    for (const { id, via = [] } of drawn.filter((result) => result.via?.[turn])) {
      const [{ id: through, share }, open] = [via[turn], id === why];
      const hasRoom = find(otherSide(to), through) || columns[1].length < ROWS - (turn ? OWN_EDGES : 0);
      if (open || (hasRoom && (!turn || share >= LEAST_SHARE))) {
        links.push({ from: add(otherSide(to), through), to: find(to, id), strength: share, open });
      }
    }
  }
  for (const { seed, results: own } of edges) {
    const [from, side] = [find(seed.side, seed.id), otherSide(seed.side)];
    own.forEach(({ id, weight }, at) => {
      const hasRoom = at < OWN_EDGES && columns[side === to ? 2 : 1].length < ROWS;
      const end = hasRoom ? add(side, id) : find(side, id);
      if (end?.column && !links.some((link) => link.from === from && link.to === end)) {
        links.push({ from, to: end, strength: weight / own[0].weight, open: leadsToOpen(end, links) });
      }
    });
  }
  for (const node of columns[1].filter((each) => !links.some((link) => link.to === each))) {
    links.push({ from: columns[0][0], to: node, strength: 0, walk: true, open: leadsToOpen(node, links) });
  }
  return { columns, links };
}

const leadsToOpen = (node, links) => links.some((link) => link.open && link.from === node);

function curve({ from, to, strength, walk, open }) {
  const bend = (from.x + to.x) / 2;
  const d = `M${from.x} ${from.y} C${bend} ${from.y} ${bend} ${to.y} ${to.x} ${to.y}`;
  return svg("path", { d, "stroke-width": 1 + 3.5 * strength, class: [walk && "walk", open && "open"].filter(Boolean).join(" ") });
}

const mark = ({ side, id, x, y, column }, room) =>
  svg("a", { href: addressOf({ seeds: [{ side, id }] }) },
    svg("title", {}, id),
    svg("circle", { cx: x, cy: y, r: column ? 6 : 9, class: side }),
    svg("text", { x, y: y - (column ? 10 : 14) }, shortened(id, Math.floor(room / LETTER))));
