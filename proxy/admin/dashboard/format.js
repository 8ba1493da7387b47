// Figures as people read them.

const rounded = value => String(Number(value.toFixed(value >= 100 ? 0 : value >= 1 ? 1 : 2)));

function scaled(value, base, units) {
  let unit = 0;
  for (; value >= base && unit < units.length - 1; unit++) value /= base;
  return rounded(value) + units[unit];
}

export const bytes = value => scaled(value, 1024, [" B", " KiB", " MiB", " GiB", " TiB", " PiB"]);
export const short = value => scaled(value, 1000, ["", "k", "M", "G"]);
export const microseconds = value => scaled(value, 1000, [" µs", " ms", " s"]);
export const share = (part, whole) => whole > 0 ? part / whole : null;

// Never rounded up, so that 100% means all.
export const percent = fraction =>
  fraction === null ? "–" : `${Math.floor(fraction * 1000 + 1e-9) / 10}%`;

export const count = (value, noun) =>
  `${value.toLocaleString("en")} ${noun}${value === 1 ? "" : "s"}`;

export function duration(seconds) {
  const parts = [[seconds / 86400, "d"], [seconds / 3600 % 24, "h"], [seconds / 60 % 60, "min"],
    [seconds % 60, "s"]];
  const first = parts.findIndex(([amount]) => amount >= 1);
  return first < 0 ? "0 s" : parts.slice(first, first + 2).filter(([amount]) => amount >= 1)
    .map(([amount, unit]) => `${Math.floor(amount)} ${unit}`).join(" ");
}

export const clock = (ms, withSeconds) => new Date(ms).toLocaleTimeString([], {
  hour: "2-digit", minute: "2-digit", second: withSeconds ? "2-digit" : undefined, hourCycle: "h23",
});

export const day = ms => new Date(ms).toLocaleDateString([], {month: "short", day: "numeric"});
