// Search as you type: a combobox whose focus stays in the input.

import { search } from "./api.js";
import { html, setText } from "./dom.js";
import { NOUNS, counted, otherSide } from "./words.js";

const TYPING_MS = 80;
const SHOWN = 8;

export class SearchBox {
  #matches = [];
  #active = 0;
  #timer = null;
  #latest = null; // The search for the text as it stands. Any other comes too late.

  /** `choose` gets the side and the id of a match. */
  constructor(input, choose) {
    this.input = input;
    this.choose = choose;
    this.list = html("ul", { id: `${input.id}-matches`, role: "listbox", "aria-label": "Matches" });
    this.note = html("p", { role: "status" });
    this.popup = html("div", { class: "popup", hidden: "" }, this.list, this.note);
    input.after(this.popup);
    Object.assign(input, { role: "combobox", ariaAutoComplete: "list", ariaExpanded: false, autocomplete: "off" });
    Object.assign(input, { autocapitalize: "off", spellcheck: false }).setAttribute("aria-controls", this.list.id);
    input.addEventListener("focus", () => this.#look());
    input.addEventListener("blur", () => this.#close());
    input.addEventListener("keydown", (event) => this.#press(event));
    input.addEventListener("input", () => {
      this.#forget();
      this.#timer = setTimeout(() => this.#look(), TYPING_MS);
    });
    this.popup.addEventListener("mousedown", (event) => event.preventDefault());
  }

  #forget() {
    clearTimeout(this.#timer);
    this.#latest = null;
  }

  #look() {
    this.#forget();
    if (!this.#matches.length) this.#offer([], "Searching…");
    const mine = lookUp(this.input.value.trim())
      .catch((refusal) => [[], `Cannot search: ${refusal.message}.`])
      .then((found) => mine === this.#latest && this.#offer(...found));
    return (this.#latest = mine);
  }

  #close() {
    this.#forget();
    this.#offer([], "");
  }

  #offer(matches, note) {
    this.#matches = matches;
    this.list.replaceChildren(...matches.map((match, number) => this.#option(match, number)));
    setText(this.note, note);
    this.popup.hidden = !matches.length && !note;
    this.input.ariaExpanded = matches.length > 0;
    this.#activate(0);
  }

  #option(match, number) {
    const row = html("li", { role: "option", id: `${this.list.id}-${number}` },
      html("bdi", {}, match.id),
      html("small", {}, `${NOUNS[match.side]} · ${counted(match.degree, NOUNS[otherSide(match.side)])}`));
    row.addEventListener("click", () => this.#pick(match));
    return row;
  }

  #activate(number) {
    const rows = [...this.list.children];
    this.#active = (number + rows.length) % rows.length || 0;
    rows.forEach((row, place) => (row.ariaSelected = place === this.#active));
    this.input.setAttribute("aria-activedescendant", rows[this.#active]?.id ?? "");
  }

  async #press(event) {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (event.key === "Escape") this.#close();
    if (event.isComposing || !(step || event.key === "Enter")) return;
    event.preventDefault();
    const isClosed = this.popup.hidden;
    const mine = this.#latest ?? this.#look();
    await mine; // A quick typist gets a match for all that was typed, and for nothing else.
    if (mine !== this.#latest || !this.#matches.length) return;
    if (!step) this.#pick(this.#matches[this.#active]);
    else if (!isClosed) this.#activate(this.#active + step);
  }

  #pick({ side, id }) {
    this.#close();
    this.choose({ side, id });
  }
}

/** Return the matches to offer, and a note on them. */
async function lookUp(q) {
  const found = await search({ q, match: "words", k: SHOWN + 1 });
  if (found.length > SHOWN) return [found.slice(0, SHOWN), "There are more. Type more to narrow them down."];
  if (found.length) return [found, ""];
  const near = await search({ q, match: "near", k: SHOWN });
  return [near, near.length ? "Nothing matches, but these are spelt nearly so." : "Nothing matches that."];
}
