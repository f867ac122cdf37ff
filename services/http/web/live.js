// Keep an answer current by asking again when the graph has changed.
//
// A browser has six connections to a host for all of its windows, so the page holds none open.

import { Refusal } from "./api.js";
import { html } from "./dom.js";
import { sentence } from "./words.js";

const REST = 2; // After an answer, it waits this many times as long as that took.
const PATIENCE_MS = 120_000;

let version = null;

/** Give anything that differs whenever the graph does. */
export const setVersion = (latest) => (version = latest);

export class Live {
  value = null;
  error = null;
  #key = null;
  #version = null;
  #asking = null;
  #rested = 0;

  /** `load(question, signal)` fetches a value, and `draw()` is called when there is news. */
  constructor(load, draw) {
    Object.assign(this, { load, draw });
  }

  /** Forget the value if the question is new, and ask if the value may be out of date. */
  follow(question) {
    const key = JSON.stringify(question);
    if (key !== this.#key) {
      this.#asking?.abort();
      this.value = this.error = this.#version = this.#asking = null;
      [this.#key, this.#rested] = [key, 0];
    }
    const isStale = this.#version !== version && performance.now() >= this.#rested;
    if (question && version !== null && isStale && !this.#asking) this.#ask(question);
  }

  /** What to show in place of a list that has not come. */
  notice() {
    if (this.error) return html("p", { class: "problem", role: "alert" }, sentence(this.error.message));
    return !this.value && html("p", { class: "quiet loading", role: "status" }, "Loading…");
  }

  async #ask(question) {
    const [asking, asked, started] = [(this.#asking = new AbortController()), version, performance.now()];
    const timer = setTimeout(() => asking.abort(), PATIENCE_MS);
    const news = await this.load(question, asking.signal).then(
      (value) => ({ value, error: null }),
      (error) => ({ value: error.code === "unavailable" ? this.value : null, error }),
    );
    clearTimeout(timer);
    if (asking !== this.#asking) return;
    Object.assign(this, news);
    this.#version = news.error?.code === "unavailable" ? null : asked;
    [this.#asking, this.#rested] = [null, performance.now() + REST * Math.min(performance.now() - started, 5000)];
    this.draw();
    if (news.error && !(news.error instanceof Refusal)) reportError(news.error);
  }
}
