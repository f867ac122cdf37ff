// The server's jobs, whoever started them, and the findings of the one that is open.

import { ask, download } from "./api.js";
import { byId, html, onPress, redraw } from "./dom.js";
import { FINDINGS } from "./findings.js";
import { drawJobForms, inFormWords, refuse, settingsOf, startJobForms } from "./job_forms.js";
import { Live } from "./live.js";
import { amend, place } from "./place.js";
import { NOUNS, counted, moment, percent, rounded, sentence } from "./words.js";

const LISTED = 12;
const IDLE_MS = 4000;
const UNFINISHED = ["running", "queued"];
const NAMES = {
  communities: "Communities", scan: "Clusters", motifs: "Patterns",
  paths: "Path", smallworld: "Small world", top: "Results of every node",
};

const findings = new Live(loadFindings, draw);
let [jobs, problem] = [null, null];
let [due, turn] = [0, 0];

export function startJobs() {
  const list = byId("runs");
  const act = (name, action) => onPress(list, name, (id) =>
    action(id).then(refresh, (error) => refuse(find(id)?.job, error)));
  startJobForms(({ id }) => refresh().then(() => amend({ job: id })));
  onPress(list, "open", (id) => amend({ job: id === place().job ? null : id }));
  act("cancel", (id) => ask(routeOf(id), { method: "DELETE" }));
  act("remove", (id) => ask(`${routeOf(id)}?remove=true`, { method: "DELETE" }));
  act("download", (id) => download(`${routeOf(id)}/output`, fileOf(find(id))));
}

export function followJobs() {
  if (performance.now() >= due) refresh();
  drawJobForms();
  draw();
}

const routeOf = (id) => `v1/jobs/${encodeURIComponent(id)}`;
const find = (id) => jobs?.find((job) => job.id === id);
const isUnfinished = ({ status }) => UNFINISHED.includes(status);
const fileOf = ({ job, params }) => `${job}.${params?.format ?? (job === "smallworld" ? "txt" : "csv")}`;

async function refresh() {
  const mine = (turn += 1);
  due = Infinity;
  const news = await loadJobs().then((found) => [found, null], (error) => [jobs, error]);
  if (mine !== turn) return;
  [jobs, problem] = news;
  due = problem || jobs.some(isUnfinished) ? 0 : performance.now() + IDLE_MS;
  draw();
}

/** The newest, and any older one that is open or has yet to finish. */
async function loadJobs() {
  const list = async (query) => (await ask(`v1/jobs?${query}`)).jobs;
  const found = await list(`k=${LISTED}`);
  if (found.length < LISTED) return found;
  for (const status of UNFINISHED) found.push(...(await list(`status=${status}`)));
  const open = place().job;
  if (open && !found.some(({ id }) => id === open)) found.push(...(await ask(routeOf(open)).then(Array.of, () => [])));
  return [...new Map(found.map((job) => [job.id, job])).values()];
}

async function loadFindings({ id }) {
  const { job, result, params } = find(id);
  return FINDINGS[job](result, params ?? {}, `${routeOf(id)}/output`);
}

function draw() {
  const open = find(place().job);
  findings.follow(open?.result && FINDINGS[open.job] ? { id: open.id, from: place().seeds } : null);
  redraw(byId("runs"),
    problem && html("p", { class: "problem" }, `Cannot list the jobs. ${sentence(problem.message)}`),
    !problem && !jobs?.length && html("p", { class: "quiet" }, jobs ? "This server has no jobs yet." : "Loading…"),
    jobs?.map((job) => run(job, job === open)) ?? []);
}

function run(outcome, isOpen) {
  const { id, job, status, progress, submitted, error, result } = outcome;
  const button = (action, label, more) => html("button", { [`data-${action}`]: id, ...more }, label);
  const details = [...settingsOf(outcome), graphOf(outcome), submitted && moment(submitted)];
  return html("div", { class: "run", "data-job": job },
    html("div", { class: "heading" },
      html("h3", {}, NAMES[job] ?? job),
      html("span", { role: "status", class: "quiet" }, stateOf(outcome)),
      status === "running" && html("progress", { "aria-label": "Progress", ...(progress && { value: progress }) }),
      html("div", { class: "actions" },
        result && button("open", isOpen ? "Hide" : "Show", { "aria-expanded": isOpen }),
        outcome.output && button("download", "Download"),
        isUnfinished(outcome) ? button("cancel", "Cancel") : button("remove", "Remove"))),
    html("small", {}, details.filter(Boolean).join(" · ")),
    error && html("p", { class: "problem" }, inFormWords(job, error.message)),
    isOpen && result && html("figure", {}, findings.notice(), findings.value?.map((part) => part.cloneNode(true)) ?? []));
}

function stateOf({ status, progress, seconds }) {
  if (status === "running") return `Running, ${percent(progress ?? 0)}`;
  if (status === "done") return `Done in ${seconds < 0.001 ? "under 0.001" : rounded(seconds ?? 0)} s`;
  return sentence(status).slice(0, -1);
}

function graphOf({ job, graph, params, position }) {
  if (job === "smallworld") return null;
  const name = graph?.file ?? params?.graph ?? (graph?.projection ? `the ${NOUNS[graph.projection]}s of the live graph` : "the live graph");
  const size = graph ? ` (${counted(graph.nodes, "node")}, ${counted(graph.edges, "edge")})` : "";
  return `on ${name}${size}${position ? ` at position ${position}` : ""}`;
}
