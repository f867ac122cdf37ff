// Ask for a token. One that the server refuses never takes the place of one that works.

import { ask, keepToken, token } from "./api.js";
import { byId, setText } from "./dom.js";
import { sentence } from "./words.js";

const form = byId("locked");
let isLocked = false;

export function startAccess() {
  for (const id of ["change-token", "job-token"]) byId(id).addEventListener("click", () => show(true));
  byId("keep-token").addEventListener("click", () => show(false));
  form.addEventListener("keydown", ({ key }) => key === "Escape" && !isLocked && show(false));
  form.addEventListener("input", () => setText(byId("token-problem"), ""));
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const candidate = byId("token").value.trim();
    try {
      await ask("v1/flow", { bearing: candidate });
    } catch ({ code, message }) {
      return setText(byId("token-problem"), code === "unauthorized" ? "That token is not one of this server's." : sentence(message));
    }
    keepToken(candidate);
    show(false);
    return dispatchEvent(new Event("token-changed"));
  });
}

export function lock(wanted) {
  if (wanted !== isLocked) show((isLocked = wanted));
  byId("change-token").hidden = isLocked || !token();
}

function show(isOpen) {
  setText(byId("token-title"), isLocked ? "This server needs a token" : "Change the token");
  setText(byId("token-problem"), isOpen && isLocked && token() ? "The server no longer takes the token that this tab has." : "");
  [form.hidden, byId("keep-token").hidden, byId("token").value] = [!isOpen, isLocked, ""];
  if (isOpen) byId("token").focus();
}
