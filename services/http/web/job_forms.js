// Start a job. Whatever is wrong is said in the form's own words.

import { ask, search, token } from "./api.js";
import { byId, setText } from "./dom.js";
import { amend, place } from "./place.js";
import { SearchBox } from "./search.js";
import { NOUNS, sentence } from "./words.js";

const LIMITS = {
  "--job-seconds": "the server's limit in seconds",
  "--job-memory": "the server's memory for a job",
  "--job-disk": "the server's space for outputs",
};

const forms = [...document.querySelectorAll("form[data-job]")];
const formOf = (job) => forms.find((form) => form.dataset.job === job);

/** `started` gets the outcome of each job that the server has taken. */
export function startJobForms(started) {
  byId("job-kinds").addEventListener("change", ({ target }) => {
    complain("");
    amend({ start: target.value });
  });
  for (const form of forms) {
    form.addEventListener("input", () => complain(""));
    form.addEventListener("submit", (event) => {
      event.preventDefault();
      complain("");
      submit(form).then(started, (error) => refuse(form.dataset.job, error));
    });
  }
  for (const input of formOf("paths").querySelectorAll("[data-node]")) {
    new SearchBox(input, (node) => setEnd(input, node));
    input.addEventListener("input", () => delete input.dataset.side);
  }
  addEventListener("token-changed", () => complain(""));
}

export function drawJobForms() {
  const { start, seeds } = place();
  const open = formOf(start) ?? forms[0];
  const from = formOf("paths").elements.from;
  if (from.form.hidden && open === from.form && !from.value && seeds.length) setEnd(from, seeds[0]);
  for (const form of forms) form.hidden = form !== open;
  byId("job-kinds").querySelector(`[value=${open.dataset.job}]`).checked = true;
}

/** Show why the server would not start, stop or remove a job. */
export function refuse(job, { code, message }) {
  const isReadOnly = code === "forbidden" && Boolean(token());
  complain(isReadOnly ? "Your token may only read. Jobs need the one that may write." : inFormWords(job, message));
  byId("job-token").hidden = !isReadOnly;
}

/** Put the labels of the form's fields in place of flags and parameters. */
export function inFormWords(job, message) {
  const label = (name) => labelOf(formOf(job)?.elements[name.replaceAll("-", "_")]);
  const [, bound, name] = message.match(/Expected `\w+`(?: ([<>]= \S+))?.* - at `\$\.(\w+)`/) ?? [];
  const limit = bound?.replace(">=", "at least").replace("<=", "at most");
  if (name && label(name)) return limit ? `${label(name)} must be ${limit}.` : `${label(name)} is out of range.`;
  return sentence(message
    .replace(/^bad parameters for \w+: /, "")
    .replace(/--([a-z-]+)/g, (flag, word) => LIMITS[flag] ?? label(word) ?? flag)
    .replace(/^epsilon\b|\bk$/, (word) => label(word) ?? word));
}

/** Describe a job's parameters as its form would. Those that the form lacks keep their names. */
export function settingsOf({ job, params }) {
  const described = Object.entries(params ?? {}).map(([name, value]) => {
    const field = formOf(job)?.elements[name];
    const option = [...(field?.options ?? [])].find((each) => each.value === `${value ?? ""}`.replace("false", ""));
    if (option) return `${labelText(field)} ${option.text}`;
    if (value === null || value === false || name.endsWith("_side") || name === "graph") return null;
    if (!field && name === "min_overlap" && !params.projection && value <= 1) return null;
    return `${field ? labelText(field) : name} ${value}`;
  });
  return described.filter(Boolean);
}

const labelText = (field) => field.labels[0].firstChild.data.trim();
const labelOf = (field) => field && `“${labelText(field)}”`;

function complain(text) {
  setText(byId("job-problem"), text);
  byId("job-token").hidden = true;
}

function setEnd(input, { side, id }) {
  [input.value, input.dataset.side] = [id, side];
  complain("");
}

async function submit(form) {
  const params = {};
  for (const field of [...form.elements].filter(({ name }) => name)) {
    const { name, value, dataset } = field;
    if (!field.validity.valid) throw new Error(`${labelOf(field)}: ${field.validationMessage}`);
    if ("node" in dataset) ({ id: params[name], side: params[`${name}_side`] } = await endOf(field));
    else if (value) params[name] = "number" in dataset ? Number(value) : "flag" in dataset || value;
  }
  return ask("v1/jobs", { method: "POST", body: JSON.stringify({ job: form.dataset.job, params }) });
}

/** An end that was typed, and not picked, has to be an id as it stands. */
async function endOf(field) {
  const { value, dataset: { side } } = field;
  if (side) return { side, id: value };
  const plain = (text) => text.trim().toLowerCase().replaceAll("_", " ");
  const [match] = await search({ q: value, match: "words", k: 1 });
  if (match && plain(match.id) === plain(value)) return match;
  throw new Error(`${labelOf(field)}: no ${NOUNS.item} or ${NOUNS.user} is called “${value}”`);
}
