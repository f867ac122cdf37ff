// The partitions and the precision curve, drawn at the width that they have.

import { html, redraw, svg } from "./dom.js";
import { NOUNS, clock, counted, percent, whole } from "./words.js";

const HEIGHT = 140;
const [TOP, FLOOR, LEFT] = [8, HEIGHT - 20, 40];
const [LEAST_SLOTS, MOST_BARS] = [5, 64];

export function drawPartitions(figure, { side, sizes }) {
  const title = html("h3", {}, "Partitions");
  const sorted = [...sizes].sort((a, b) => b - a);
  if (!sorted[0]) return redraw(figure, title, caption("None yet."));
  const bars = sorted.filter((_, n) => n % Math.ceil(sorted.length / MOST_BARS) === 0);
  const step = figure.clientWidth / Math.max(bars.length, LEAST_SLOTS);
  const [least, most] = [sorted.at(-1), counted(sorted[0], NOUNS[side])];
  const range = least === sorted[0] ? most : `${whole(least)} to ${most}`;
  const summary = sizes.length > 1 ? `${range} each` : range;
  const marks = bars.map((size, n) => {
    const height = ((HEIGHT - TOP) * size) / sorted[0];
    const box = { x: n * step, y: HEIGHT - height, width: step - Math.min(4, step / 4), height };
    return svg("rect", { ...box, rx: 2, class: "bar" }, svg("title", {}, counted(size, NOUNS[side])));
  });
  return redraw(figure, title, chart(figure, summary, marks), caption(summary));
}

export function drawPrecision(figure, points, threshold) {
  const title = html("h3", {}, "Precision ", html("small", {}, "how much of the true top 10 fast finds"));
  if (!points.length) return redraw(figure, title, caption("Nothing has been sampled yet."));
  const [first, last] = [points[0], points.at(-1)];
  const right = figure.clientWidth - 44;
  const lowest = Math.min(threshold || 1, ...points.map(({ share }) => share));
  const bottom = Math.max(0, Math.floor(5 * lowest - 0.01) / 5);
  const x = (time) => right - ((right - LEFT) * (last.time - time)) / (last.time - first.time || 1);
  const y = (share) => FLOOR - ((FLOOR - TOP) * (share - bottom)) / (1 - bottom);
  const level = (share, kind) => svg("line", { x1: LEFT, x2: right, y1: y(share), y2: y(share), class: kind });
  const recomputes = points.filter((point, n) => n > 0 && point.epoch !== points[n - 1].epoch);
  const marks = [
    ...[bottom, (bottom + 1) / 2, 1].flatMap((share) =>
      [level(share, "grid"), label(LEFT - 6, y(share) + 4, "end", percent(share))]),
    ...recomputes.map(({ time }) =>
      svg("line", { x1: x(time), x2: x(time), y1: TOP, y2: FLOOR, class: "recompute" })),
    ...(threshold ? [level(threshold, "threshold")] : []),
    svg("polyline", { class: "curve", points: points.map(({ time, share }) => [x(time), y(share)]).join(" ") }),
    svg("circle", { cx: right, cy: y(last.share), r: 3.5, class: "item" }),
    label(right + 7, y(last.share) + 4, "start", percent(last.share)),
    label(LEFT, HEIGHT - 3, "start", clock(first.time)),
    label(right, HEIGHT - 3, "end", clock(last.time)),
  ];
  const keys = [html("span", { class: "key recompute" }, counted(recomputes.length, "recompute")), " "];
  if (threshold) keys.push(html("span", { class: "key threshold" }, `recompute below ${percent(threshold)}`));
  return redraw(figure, title, chart(figure, `Precision is ${percent(last.share)}`, marks), caption(keys));
}

const chart = (figure, summary, marks) =>
  svg("svg", { viewBox: `0 0 ${figure.clientWidth} ${HEIGHT}`, role: "img", "aria-label": summary }, marks);

const caption = (content) => html("figcaption", {}, content);

const label = (x, y, anchor, text) => svg("text", { x, y, "text-anchor": anchor }, text);
