// How numbers, days and the alert's terms are put to the analyst.

const DAY_MS = 86_400_000;
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const WEEKDAYS = "Sun Mon Tue Wed Thu Fri Sat".split(" ");

export const OUTCOMES = new Map([
  ["confirmed", "The fault or tampering was found."],
  ["false-alarm", "Nothing was wrong."],
  ["explained", "The change is real and legitimate, such as a move or a new heat pump."],
]);

export const STATES = new Map([["case", "Open case"], ["normal", "Normal"], ["learning", "Learning"], ["not-judged", "Not judged"]]);

export const isOpen = (row) => row.status === "open" || row.status === "updated";
export const isEnergy = (unit) => /h$/i.test(unit);
export const nameOf = (row) => row.meter ?? row.group;

/** "false-alarm" as "False alarm". */
export function phrase(term) {
  const spaced = term === "under-registration" ? term : term.replaceAll(/[-_]/g, " ");
  return spaced.charAt(0).toUpperCase() + spaced.slice(1);
}

export const eventName = ({ event, replaces }) => phrase(event) + (replaces ? `, in place of ${replaces}` : "");

/** In the currency of the price, which is not known here. Null where there is no price. */
export const money = (value) => value?.toLocaleString("en", { minimumFractionDigits: 2, maximumFractionDigits: 2 });

export const percentOf = (share) => (share > 0 && share < 0.005 ? "<1%" : `${Math.round(100 * share)}%`);
export const chance = (probability) => (probability ? (probability >= 0.995 ? ">99%" : percentOf(probability)) : null);

/** About three significant digits, and whole numbers in full. */
export function number(value) {
  if (value == null) return "–";
  const digits = Math.abs(value) >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 };
  return value.toLocaleString("en", digits).replace("-", "−");
}

export const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
export const signed = (value) => (value > 0 ? "+" : "") + number(value);

/** Observed less expected, with its unit; null where either is unknown. */
export function difference({ observed, expected, unit }) {
  return observed == null || expected == null ? null : `${signed(observed - expected)} ${unit}`;
}

// A day is the meter's own calendar day, so the browser's time zone must not shift it: all is in UTC.
export const addDays = (day, days) => new Date(Date.parse(day) + days * DAY_MS).toISOString().slice(0, 10);
export const daysBetween = (first, last) => (Date.parse(last) - Date.parse(first)) / DAY_MS;
export const shortDay = (day) => `${Number(day.slice(8))} ${MONTHS[Number(day.slice(5, 7)) - 1]}`;
export const longDay = (day) => `${shortDay(day)} ${day.slice(0, 4)}`;
export const monthName = (month) => longDay(`${month}-01`).slice(2);
export const weekDay = (day) => `${WEEKDAYS[new Date(day).getUTCDay()]} ${shortDay(day)}`;

export function clockTime(minutes) {
  return [Math.floor(minutes / 60), minutes % 60].map((part) => String(part).padStart(2, "0")).join(":");
}
