// The buttons that record what an inspection found. A closed case cannot be reopened, so it takes a second step.

import { fill, html } from "./dom.js";
import { OUTCOMES, phrase } from "./words.js";

/** `send(outcome, note)` resolves once the feedback is on its way. */
export function outcomeForm(send) {
  const secondStep = html("div", { class: "second-step" });
  const note = html("input", { name: "note", maxlength: 1000, placeholder: "Note (optional)", "aria-label": "Note", autocomplete: "off" });
  const problem = html("p", { class: "error", role: "alert" });
  const buttons = [...OUTCOMES].map(([outcome, meaning]) =>
    html("button", { type: "button", value: outcome, title: meaning, "aria-pressed": "false", onclick: () => choose(outcome) }, phrase(outcome)));
  const submit = html("button", { class: "primary" });
  let chosen = null;

  function choose(outcome) {
    const before = buttons.find((button) => button.value === chosen);
    chosen = outcome;
    for (const button of buttons) button.setAttribute("aria-pressed", button.value === outcome);
    fill(problem);
    if (!outcome) {
      fill(secondStep);
      before?.focus();
      return;
    }
    fill(submit, `Close as ${phrase(outcome).toLowerCase()}`);
    const cancel = html("button", { type: "button", onclick: () => choose(null) }, "Cancel");
    fill(secondStep, html("p", { class: "muted" }, `${OUTCOMES.get(outcome)} The case cannot be reopened.`), note, submit, cancel);
    note.focus();
  }

  async function onsubmit(event) {
    event.preventDefault();
    const label = submit.textContent;
    fill(submit, "Sending…").disabled = true;
    try {
      await send(chosen, note.value);
      choose(null);
    } catch (error) {
      fill(problem, `Not recorded: ${error.message}`);
    }
    fill(submit, label).disabled = false;
  }

  function onkeydown(event) {
    if (event.key !== "Escape" || !chosen) return;
    event.stopPropagation();
    choose(null);
  }

  return html("form", { id: "outcome", onsubmit, onkeydown }, html("h3", {}, "Inspection outcome"), buttons, secondStep, problem);
}
