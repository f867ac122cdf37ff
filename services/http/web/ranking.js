// The top k as a list, with a result's explanation under it, and `fast` measured against `exact`.

import { bar, html } from "./dom.js";
import { linkTo, sameNode } from "./place.js";
import { NOUNS, otherSide, percent, score, sentence } from "./words.js";

const EQUAL = 1e-6; // Scores this close differ by rounding alone.
const UNPROVEN = 2e-3; // Each exact score is within 0.1%, so two this close may be in either order.

export function ranking(answers, here, linkOut) {
  if (answers.error?.code === "unknown_seed") return [unknown(answers.error, here)];
  if (!answers.value) return [answers.notice()];
  const { results, skipped, partial } = answers.value.main;
  const filtered = here.tag.length + here.not_tag.length ? " with these tags" : "";
  const rows = results.map((result, at) => {
    const [node, isOpen] = [{ side: here.to, id: result.id }, result.id === here.why];
    const button = { class: "bare", "data-why": result.id, "aria-label": `Why ${result.id}?`, "aria-expanded": isOpen };
    return html("li", {},
      row(results, at, node, linkOut(node), html("button", button, "why")),
      isOpen && explanation(result, here));
  });
  return [
    here.mode === "compare" && html("h3", {}, "Exact"),
    html("ol", { class: `ranking ${here.to}`, "aria-label": "Results" }, rows),
    answers.notice(),
    !results.length && remark(`No other ${NOUNS[here.to]}${filtered} is connected to it yet.`),
    skipped?.length > 0 && remark(`Left out for having no edges: ${skipped.join(", ")}.`),
    partial && remark("A partition did not answer, so results may be missing."),
  ];
}

export function comparison(answers, here) {
  if (!answers.value?.fast) return [html("h3", {}, "Fast"), answers.notice()];
  const { main, fast, extras } = answers.value;
  const [exact, last] = [main.results, main.results.at(-1)];
  const marks = fast.results.map(({ id }) => {
    if (exact.some((result) => result.id === id)) return "";
    return extras.find((extra) => extra.id === id)?.score >= last?.score * (1 - UNPROVEN) ? "tie" : "extra";
  });
  const found = marks.filter((mark) => mark !== "extra").length;
  const missed = exact.filter(({ id }) => !fast.results.some((result) => result.id === id)).slice(0, exact.length - found);
  const rows = fast.results.map(({ id }, at) =>
    html("li", {}, row(fast.results, at, { side: here.to, id }, marks[at] && html("mark", { class: marks[at] }, marks[at]))));
  return [
    html("h3", {}, "Fast ", html("small", { id: "agreement" }, `finds ${found} of the ${exact.length}`)),
    html("ol", { class: `ranking ${here.to}`, "aria-label": "Fast results" }, rows),
    missed.length > 0 && html("p", { id: "missed", class: "chips" }, "Missed", missed.map(({ id }) => linkTo({ side: here.to, id }))),
    fast.partial && remark("A partition did not answer."),
  ];
}

/** A spreadsheet would run an id that begins like a formula, so that gets an apostrophe. */
export function csvOf(results) {
  const cell = (id) => `"${(/^[=+\-@\t\r]/.test(id) ? `'${id}` : id).replaceAll('"', '""')}"`;
  const lines = results.map((result, at) => [firstOfTie(results, at) + 1, cell(result.id), result.score]);
  return `${["rank,id,score", ...lines].join("\r\n")}\r\n`;
}

const firstOfTie = (results, at) => results.findIndex((other) => other.score <= results[at].score * (1 + EQUAL));

function row(results, at, node, badge, button) {
  const first = firstOfTie(results, at);
  const isTied = first < at || (at + 1 < results.length && firstOfTie(results, at + 1) === first);
  return html("div", { class: "row" },
    html("span", { class: "rank", ...(isTied && { title: "A tie" }) }, `${isTied ? "=" : ""}${first + 1}`),
    html("span", { class: "name" }, linkTo(node), badge),
    bar(results[at].score / results[0].score),
    html("span", { class: "score" }, score(results[at].score)),
    button);
}

function explanation({ via = [] }, { seeds, to }) {
  const side = otherSide(to);
  const rows = via.map(({ id, share }) =>
    html("li", { class: side },
      seeds.some((seed) => sameNode(seed, { side, id }))
        ? html("span", {}, "Straight from ", html("bdi", {}, id))
        : html("span", {}, "Through ", linkTo({ side, id })),
      bar(share), html("small", {}, percent(share))));
  const total = via.reduce((sum, { share }) => sum + share, 0);
  return html("figure", { id: "why" },
    html("ol", { class: "weights" }, rows),
    html("figcaption", {}, via.length ? `That is ${percent(total)} of its score.` : "Its score is too faint to trace."));
}

function unknown({ suggestions, message }, { seeds }) {
  const offer = suggestions.length ? "Did you mean" : "It will show here once it has.";
  const text = seeds.length > 1 ? sentence(message) : `This ${NOUNS[seeds[0].side]} has no edges. ${offer}`;
  return html("p", { id: "refusal", class: "chips", role: "status" }, html("span", {}, text), suggestions.map(linkTo));
}

const remark = (text) => html("p", { class: "quiet remark" }, text);
