// The seeds and the options of the query, each of which is a part of the place.

import { byId, html, onPress, redraw, setText } from "./dom.js";
import { go, place, sameNode, showTitle } from "./place.js";
import { SearchBox } from "./search.js";
import { NOUNS } from "./words.js";

const SIZES = [5, 10, 20, 50];
const FILTERS = { tag: "with", not_tag: "without" };

const form = byId("controls");
let shown = null;

export function startControls() {
  pickWith(byId("search"), (seed) => {
    go({ seeds: [seed] });
    showTitle();
  });
  pickWith(byId("add"), (seed) => go({ seeds: [...place().seeds.filter((old) => !sameNode(old, seed)), seed] }));
  onPress(byId("title"), "drop", (at) => go({ seeds: place().seeds.toSpliced(Number(at), 1) }));
  for (const name of Object.keys(FILTERS)) {
    onPress(form, name, (tag) => go({ [name]: place()[name].filter((other) => other !== tag) }));
  }
  form.addEventListener("submit", (event) => event.preventDefault());
  form.addEventListener("input", () => setText(byId("discount"), form.discount.value));
  form.addEventListener("change", ({ target }) => target.reportValidity() && change(target));
  addEventListener("keydown", (event) => {
    if (event.key !== "/" || event.target.matches("input, select")) return;
    event.preventDefault();
    byId("search").focus();
  });
}

function pickWith(input, choose) {
  return new SearchBox(input, (seed) => {
    input.value = "";
    choose(seed);
  });
}

function change(field) {
  const { name, value } = field;
  if (name === "to") return go({ to: value, tag: [], not_tag: [] }); // Each side has its own tags.
  if (!(name in FILTERS)) return go({ [name]: value || null });
  field.value = "";
  return value.trim() && go({ [name]: [...place()[name], value.trim()] });
}

/** `linkOut` gives a seed's link to its wiki. */
export function drawControls(flow, linkOut) {
  const here = place();
  const { seeds, to, k, mode } = here;
  document.title = [seeds.map(({ id }) => id).join(", "), "nearflow"].filter(Boolean).join(" · ");
  redraw(byId("seeds"), seeds.map((seed, at) =>
    html("span", { class: `seed ${seed.side}` },
      html("small", {}, NOUNS[seed.side]), " ", html("bdi", {}, seed.id), linkOut(seed),
      seeds.length > 1 && dropper("drop", at, seed.id))));
  redraw(byId("filters"), Object.entries(FILTERS).flatMap(([name, word]) =>
    here[name].map((tag) => html("span", {}, `${word} `, html("bdi", {}, tag), dropper(name, tag, tag)))));
  redraw(byId("tags"), flow.tags[to].map((value) => html("option", { value })));

  const values = { to, k, mode, discount: here.discount ?? flow.discount, restart: here.restart ?? flow.restart };
  if (JSON.stringify(values) === shown) return; // Leave alone what is being typed or dragged.
  shown = JSON.stringify(values);
  redraw(form.k, [...new Set([...SIZES, k])].sort((a, b) => a - b).map((value) => html("option", { value }, `Top ${value}`)));
  for (const [name, value] of Object.entries(values)) form[name].value = value;
  setText(byId("discount"), `${values.discount}`);
}

const dropper = (name, value, what) =>
  html("button", { type: "button", class: "bare", [`data-${name}`]: value, "aria-label": `Remove ${what}` }, "×");
