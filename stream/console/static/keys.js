// Keyboard shortcuts.

import { byId, fill, html } from "./dom.js";

/** `anywhere` and `onCases` hold actions by key. */
export function listenForKeys(anywhere, onCases, tabNames) {
  const help = [
    ["j k", "next and previous case; in the list also ↓ ↑"],
    ["o", "open the case's meter or group"],
    ["x X", "tick this case; tick the whole page"],
    onCases.a && ["a p n c", "assign, plan a visit, add a note, close: the ticked cases, or else this one"],
    ["v", "visit list of the ticked cases"],
    ["t", "table with every column"],
    ["/", "search the cases; then ↓ goes to the results"],
    ["f", "find any meter or group"],
    [tabNames.map((_, place) => place + 1).join(" "), tabNames.join(", ")],
    ["← → ↑ ↓", "read the values of a chart"],
    ["Esc", "cancel, or back to the list"],
  ].filter(Boolean);
  fill(byId("keys").querySelector("dl"), help.map(([keys, does]) => [html("dt", {}, keys.split(" ").map((key) => html("kbd", {}, key))), html("dd", {}, does)]));
  byId("show-keys").onclick = () => byId("keys").showModal();

  addEventListener("keydown", (event) => {
    if (event.defaultPrevented || event.ctrlKey || event.metaKey || event.altKey || event.target.closest("dialog")) return;
    const action = actionsAt(event.target)[event.key];
    if (!action) return;
    event.preventDefault();
    action();
  });

  function actionsAt(target) {
    if (target.matches("#filters [type=search]")) return { ArrowDown: onCases.first };
    if (target.matches("#find input")) return { Escape: () => target.blur() };
    if (target.matches("select, input:not([type=checkbox])")) return {};
    const always = { ...anywhere, "?": byId("show-keys").onclick };
    if (byId("workbench").hidden) return { ...always, Escape: anywhere[1] };
    return { ...always, ...onCases, ...(byId("list").contains(target) && { ArrowDown: onCases.j, ArrowUp: onCases.k }) };
  }
}
