// Talk to the server. The token goes in a header, never in a URL.

const TOKEN = "nearflow.token";
const PATIENCE_MS = 10_000;

export const SILENCE = "the server is not answering";

/** An error document, or `unavailable` where none came. */
export class Refusal extends Error {
  constructor({ code = "unavailable", message = SILENCE, suggestions } = {}) {
    super(message);
    this.code = code;
    this.suggestions = suggestions ?? [];
  }
}

export const token = () => sessionStorage.getItem(TOKEN);
export const keepToken = (text) => sessionStorage.setItem(TOKEN, text);
export const pause = (ms) => new Promise((resume) => setTimeout(resume, ms));

export async function send(route, { bearing = token(), ...options } = {}) {
  const headers = bearing ? { Authorization: `Bearer ${bearing}` } : {};
  const response = await fetch(route, { ...options, headers, cache: "no-store" }).catch(unanswered);
  if (response.ok) return response;
  throw new Refusal((await response.json().catch(unanswered)).error);
}

/** A request without a signal of its own gives up on a silent server. */
export async function ask(route, { signal = AbortSignal.timeout(PATIENCE_MS), ...options } = {}) {
  const response = await send(route, { signal, ...options });
  return response.text().then(parseExactly).catch(unanswered);
}

export const search = async (query, signal) =>
  (await ask(`v1/search?${new URLSearchParams(query)}`, { signal })).results;

/** Answer some queries. The first that fails is thrown. */
export async function top(queries, signal) {
  const { answers } = await ask("v1/top", { method: "POST", body: JSON.stringify({ queries }), signal });
  const failed = answers.find((answer) => answer.error);
  if (failed) throw new Refusal(failed.error);
  return answers;
}

/** Save a blob, or the file at a route. A link bears no token, so then the file passes through here. */
export async function download(source, name = "") {
  const content = typeof source === "string" && token() ? await (await send(source)).blob() : source;
  const href = content instanceof Blob ? URL.createObjectURL(content) : content;
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** Like JSON.parse, but an integer that a number would round stays a string of digits. */
function parseExactly(text) {
  const stringOrNumber = /"(?:[^"\\]|\\.)*"|-?\d[\d.eE+-]*/g;
  const unsafe = (word) => /^\d+$/.test(word) && !Number.isSafeInteger(Number(word));
  return JSON.parse(text.replace(stringOrNumber, (word) => (unsafe(word) ? `"${word}"` : word)));
}

function unanswered() {
  throw new Refusal();
}
