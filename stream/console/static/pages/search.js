// Meters and groups whose id, address or account holds some words. An exact id, or a single match, opens at once.

import { html } from "../dom.js";
import { customer, groupLink, meterLink, remark, section, table } from "../parts.js";
import { groupAddress, meterAddress } from "../route.js";

export const searchPage = {
  slow: true,
  title: ({ q }) => `Search for “${q}”`,
  load: (source, { q }) => source.search(q),
  draw({ meters, groups }, { q }) {
    const found = [...meters.map(({ meter }) => [meter, meterAddress(meter)]), ...groups.map((group) => [group, groupAddress(group)])];
    const exactly = found.filter(([name]) => name === q);
    const only = [exactly, found].find((some) => some.length === 1);
    if (only) return location.replace(only[0][1]);
    if (!found.length) return html("p", { class: "empty" }, `No meter, address, account or group matches “${q}”.`);
    return [
      html("header", {}, html("h2", {}, this.title({ q }))),
      groups.length > 0 && section("Groups", table("groups", [["Group", (group) => groupLink(group), "why"]], groups)),
      meters.length > 0 && section("Meters", table("meters", [["Meter", ({ meter }) => meterLink(meter)], ["", ({ registry }) => customer(registry), "why"]], meters)),
      meters.length >= 25 && remark("There may be more: add a word to narrow it down."),
    ];
  },
};
