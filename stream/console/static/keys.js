// Keyboard shortcuts.

import { byId } from "./dom.js";

export function listenForKeys({ step, search, leave }) {
  addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey || event.target.closest("dialog")) return;
    const action = actionsAt(event.target)[event.key];
    if (!action) return;
    event.preventDefault();
    action();
  });

  function actionsAt(target) {
    if (target.matches("[type=search]")) return { ArrowDown: () => step(0) };
    if (target.matches("select, input:not([type=checkbox])")) return {};
    const anywhere = { j: () => step(1), k: () => step(-1), "/": search, Escape: leave };
    if (!byId("list").contains(target)) return anywhere;
    return { ...anywhere, ArrowDown: anywhere.j, ArrowUp: anywhere.k };
  }
}
