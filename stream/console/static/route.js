// The address bar holds the page and its filters, so that every view can be bookmarked or passed on.

export const current = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
export const address = (view) => `#${new URLSearchParams(Object.entries(view).filter(([, value]) => value))}`;
export const changed = (changes) => address({ ...current(), ...changes });

export const meterAddress = (id, channel) => address({ page: "meter", id, channel: channel !== "import" && channel });
export const groupAddress = (id, channel) => address({ page: "group", id, channel: channel !== "import" && channel });
export const caseAddress = (row) => address({ state: "all", q: row.meter ?? row.group, case: row.case });
