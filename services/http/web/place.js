// Where the visitor is. The URL is the only copy, and each step of the history has its scroll.

import { html } from "./dom.js";

const DEFAULTS = { to: "item", k: 10, mode: "exact", start: "communities" };
const MOST_K = 100;
const SAVE_MS = 200;

let wantedScroll = history.state?.scroll ?? null; // Until the page is tall enough to have it.
let saving = null;

export function place() {
  const query = new URLSearchParams(location.search);
  const all = (name) => [...new Set(query.getAll(name).filter(Boolean))];
  const number = (name) => (Number.isFinite(parseFloat(query.get(name))) ? parseFloat(query.get(name)) : null);
  return {
    seeds: ["item", "user"].flatMap((side) => all(side).map((id) => ({ side, id }))),
    to: query.get("to") === "user" ? "user" : DEFAULTS.to,
    k: number("k") >= 1 ? Math.min(Math.trunc(number("k")), MOST_K) : DEFAULTS.k,
    mode: ["fast", "compare"].find((mode) => mode === query.get("mode")) ?? DEFAULTS.mode,
    discount: number("discount"), // Without these two, the server's own apply.
    restart: number("restart"),
    tag: all("tag"),
    not_tag: all("not_tag"),
    why: query.get("why"), // The result whose explanation is open.
    start: query.get("start") ?? DEFAULTS.start, // The kind of job whose form is open.
    job: query.get("job"), // The job whose findings are open.
  };
}

export function addressOf(change) {
  const { seeds, ...rest } = { ...place(), ...(change.seeds || change.to ? { why: null } : {}), ...change };
  const pairs = Object.entries(rest).flatMap(([name, values]) => [values].flat().map((value) => [name, value]));
  const given = pairs.filter(([name, value]) => value !== null && value !== DEFAULTS[name]);
  return `?${new URLSearchParams([...seeds.map(({ side, id }) => [side, id]), ...given])}`;
}

export const sameNode = (one, other) => one.side === other.side && one.id === other.id;

export const linkTo = ({ side, id }) =>
  html("a", { href: addressOf({ seeds: [{ side, id }] }), class: side, dir: "auto" }, id);

/** Take a step that Back undoes. */
export function go(change) {
  const address = typeof change === "string" ? change : addressOf(change);
  saveScroll();
  history[address === location.search ? "replaceState" : "pushState"]({ scroll: scrollY }, "", address);
  dispatchEvent(new Event("moved"));
}

/** Change this step, as when something is opened or closed. */
export function amend(change) {
  history.replaceState(history.state, "", addressOf(change));
  dispatchEvent(new Event("moved"));
}

export function showTitle() {
  document.querySelector("h1").focus({ preventScroll: true });
  scrollTo(0, 0);
}

function saveScroll() {
  clearTimeout(saving);
  if (wantedScroll === null) history.replaceState({ scroll: scrollY }, "");
}

function restoreScroll() {
  if (wantedScroll === null) return;
  scrollTo(0, wantedScroll);
  if (Math.abs(scrollY - wantedScroll) < 2) wantedScroll = null;
}

history.scrollRestoration = "manual";
new ResizeObserver(restoreScroll).observe(document.body);
addEventListener("popstate", () => {
  clearTimeout(saving);
  wantedScroll = history.state?.scroll ?? 0;
  dispatchEvent(new Event("moved"));
  restoreScroll();
});
addEventListener("scroll", () => {
  clearTimeout(saving);
  saving = setTimeout(saveScroll, SAVE_MS);
});
for (const gesture of ["wheel", "pointerdown", "keydown"]) {
  addEventListener(gesture, () => (wantedScroll = null), { passive: true });
}

// A plain click on a link to other seeds moves there without loading the page again.
addEventListener("click", (event) => {
  const link = event.target.closest("a[href^='?']");
  if (!link || event.ctrlKey || event.metaKey || event.shiftKey || event.altKey) return;
  event.preventDefault();
  go(link.getAttribute("href"));
  showTitle();
});
