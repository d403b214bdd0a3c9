// The bar that acts on the ticked cases, or else on the one shown: assign, plan, note, and close with an outcome.
// Every step takes a second click, since a closed case cannot be reopened.

import { fill, html } from "../dom.js";
import { counted, OUTCOMES, phrase } from "../words.js";

const STEPS = new Map([
  ["assign", { label: "Assign", key: "a", submit: "Save", hint: "Leave it empty to take the case from whoever has it." }],
  ["plan", { label: "Plan visit", key: "p", submit: "Save", hint: "Leave it empty to call the visit off." }],
  ["note", { label: "Add note", key: "n", submit: "Save", hint: "The case stays as it is." }],
  ...[...OUTCOMES].map(([outcome, meaning]) => [outcome, {
    label: phrase(outcome),
    submit: `Close as ${phrase(outcome).toLowerCase()}`,
    hint: `${meaning} The case cannot be reopened, and this note is kept for ever: leave names out.`,
  }]),
]);

/** `send(step)` resolves once the step is on its way. A report has none, and only lists the ticked cases. */
export function stepsForm(send, { visitTicked, untick, back }) {
  const input = (name, label, more) => html("input", { name, placeholder: label, "aria-label": label, autocomplete: "off", maxlength: 100, ...more });
  const people = html("datalist", { id: "people" });
  const fields = {
    assignee: input("assignee", "Person or crew", { list: "people" }),
    date: input("date", "Day of the visit", { type: "date", max: "9999-12-31" }),
    note: input("note", "Note", { maxlength: 1000 }),
    by: input("by", "Your name", { required: true, title: "Recorded with each step, and remembered by this browser" }),
  };
  const [subject, tickedOnly, secondStep] = [html("h3", {}), html("span", { class: "ticked-only" }), html("div", { class: "second-step" })];
  const problem = html("p", { class: "error", role: "alert" });
  const submit = html("button", { class: "primary" });
  const plain = (text, onclick, more) => html("button", { type: "button", onclick, ...more }, text);
  const buttons = [...STEPS].map(([value, { label, key }]) => plain(label, () => choose(value), { value, title: key && `Key: ${key}`, "aria-pressed": "false" }));
  const closers = buttons.filter((button) => OUTCOMES.has(button.value));
  const offered = send && [buttons.slice(0, -closers.length), html("span", { class: "muted" }, "Close as"), closers];
  const form = html("form", { id: "outcome", hidden: true, onsubmit, onkeydown }, subject, offered, tickedOnly, secondStep, problem, people);
  let [chosen, targets, knownUser] = [null, [], null];

  function choose(step) {
    const before = buttons.find((button) => button.value === chosen);
    chosen = step;
    for (const button of buttons) button.setAttribute("aria-pressed", button.value === step);
    fill(problem);
    if (!step) {
      if (secondStep.contains(document.activeElement)) before?.focus();
      fields.note.value = "";
      fill(secondStep);
      return;
    }
    const first = { assign: fields.assignee, plan: fields.date }[step];
    fields.note.required = step === "note";
    fields.note.placeholder = step === "note" ? "Note" : "Note (optional)";
    fields.by.value ||= localStorage.getItem("name") ?? "";
    fill(submit, STEPS.get(step).submit);
    fill(secondStep, html("p", { class: "muted" }, STEPS.get(step).hint), first, fields.note, !knownUser && fields.by, submit, plain("Cancel", () => choose(null)));
    (first ?? fields.note).focus();
  }

  async function onsubmit(event) {
    event.preventDefault();
    const label = submit.textContent;
    const particulars = { assign: { assignee: fields.assignee.value }, plan: { date: fields.date.value || null }, note: {} }[chosen];
    const step = particulars ? { action: chosen, ...particulars } : { action: "close", outcome: chosen };
    fill(submit, "Sending…").disabled = true;
    try {
      await send({ ...step, cases: targets, note: fields.note.value, by: fields.by.value });
      if (!knownUser) localStorage.setItem("name", fields.by.value);
      choose(null);
      if (step.outcome) untick();
      back();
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

  const stepKeys = [...STEPS].filter(([, { key }]) => key).map(([step, { key }]) => [key, () => targets.length && choose(step)]);
  return {
    form,
    keys: send ? { ...Object.fromEntries(stepKeys), c: () => closers[0].focus() } : {},
    /** A half-written note outlives an update of its case, and is never sent for another. */
    aimAt(tickedIds, detail) {
      const one = detail && detail.status !== "withdrawn" && send ? [detail.case] : [];
      const ids = tickedIds.length ? tickedIds : one;
      if (String(ids) !== String(targets) && !tickedIds.length) choose(null);
      targets = ids;
      form.hidden = !ids.length;
      form.classList.toggle("on-ticked", tickedIds.length > 0);
      fill(subject, tickedIds.length ? `${counted(ids.length, "case")} ticked` : "This case");
      if (!tickedOnly.children.length) fill(tickedOnly, plain("List for a visit", visitTicked, { title: "Key: v" }), plain("Untick", untick));
    },
    setPeople(user, assignees) {
      knownUser = user;
      fill(people, assignees.map((name) => new Option(name)));
    },
  };
}
