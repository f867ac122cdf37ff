// Ask for the flow each second. Its answer, or the lack of one, sets the state of the whole page.

import { lock, startAccess } from "./access.js";
import { Refusal, SILENCE, ask, pause, token } from "./api.js";
import { byId, setText } from "./dom.js";
import { explore, startExploring } from "./explore.js";
import { drawFlow } from "./flow.js";
import { followJobs, startJobs } from "./jobs.js";
import { setVersion } from "./live.js";
import { isWiki } from "./wiki.js";
import { speakOfWiki, worded } from "./words.js";

const BEAT_MS = 1000;
const STATES = { live: "Live", empty: "Waiting for edges", gone: "Reconnecting", locked: "Locked" };
const templates = [...document.querySelectorAll("[data-worded]")].map((element) =>
  [element, element.placeholder ?? element.textContent]);

let state = null;
let visits = 0; // A server that comes back may hold another graph at the same position.

async function beat() {
  const sent = token();
  try {
    show(await ask("v1/flow"));
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    if (sent !== token()) return;
    const locked = error.code === "unauthorized";
    setText(byId("gone-cause"), !locked && error.message !== SILENCE ? `It says: ${error.message}.` : "");
    setVersion(null);
    visits += 1;
    enter(locked ? "locked" : "gone");
  }
}

function show(flow) {
  setVersion([visits, flow.stats.position, flow.stats.epoch].join());
  reword(flow);
  enter(flow.stats.edges ? "live" : "empty");
  drawFlow(flow);
  if (state === "live") explore(flow);
  followJobs();
}

function reword({ tags }) {
  speakOfWiki(isWiki(tags.item));
  for (const [element, template] of templates) {
    if (element.matches("input")) element.placeholder = element.ariaLabel = worded(template);
    else setText(element, worded(template));
  }
  const flags = ` --url ${new URL(".", location).href.replace(/\/$/, "")}${token() ? " --token TOKEN" : ""}`;
  for (const element of document.querySelectorAll(".flags")) setText(element, flags);
}

function enter(next) {
  document.body.dataset.state = state = next;
  setText(byId("state"), STATES[state]);
  for (const notice of ["empty", "gone"]) byId(notice).hidden = notice !== state;
  byId("search").disabled = state === "locked";
  if (state === "gone") return;
  lock(state === "locked");
  byId("panels").hidden = state === "locked";
  byId("explore").hidden = state === "empty";
}

addEventListener("moved", () => {
  explore();
  followJobs();
});
addEventListener("token-changed", beat);

reword({ tags: { item: [] } });
startAccess();
startExploring();
startJobs();
for (;;) {
  if (!document.hidden) await beat().catch(reportError);
  await pause(BEAT_MS);
}
