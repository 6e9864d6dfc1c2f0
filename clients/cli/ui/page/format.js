// Names and numbers as people read them.

/**
 * As it is, or as a JSON string if it has spaces, quotes, or characters that are unseen or steer the display.
 * @param {string} name
 */
export function show(name) {
  if (/^[^"\\\p{Cc}\p{Cf}\p{Z}]+$/u.test(name)) return name;
  return JSON.stringify(name).replace(/(?! )[\p{Cc}\p{Cf}\p{Z}]/gu, (character) =>
    character.replace(/./gs, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`),
  );
}

const exact = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const short = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

/** @param {number} number */
export const brief = (number) => short.format(Math.round(number * 10) / 10);

/** @type {(number: number, noun: string, plural?: string) => string} */
export const count = (number, noun, plural = `${noun}s`) => `${exact.format(number)} ${number === 1 ? noun : plural}`;

/** @param {number} size */
export function bytes(size) {
  const units = ["B", "KiB", "MiB", "GiB", "TiB"];
  const power = Math.min(Math.floor(Math.log2(Math.max(size, 1)) / 10), units.length - 1);
  const scaled = size / 1024 ** power;
  return `${Number(scaled.toFixed(scaled < 100 ? 1 : 0))} ${units[power]}`;
}

/**
 * In its two largest units.
 * @param {number} seconds
 */
export function duration(seconds) {
  if (seconds > 0 && seconds < 1) return `${Math.round(seconds * 1000)}ms`;
  const parts = [
    `${Math.floor(seconds / 86400)}d`,
    `${Math.floor(seconds / 3600) % 24}h`,
    `${Math.floor(seconds / 60) % 60}m`,
    `${Math.floor(seconds) % 60}s`,
  ];
  const first = parts.findIndex((part) => !part.startsWith("0"));
  const largest = parts.slice(first, first + 2).filter((part) => !part.startsWith("0"));
  return largest.join("") || "0s";
}

/** @param {number} milliseconds */
export const clock = (milliseconds) => new Date(milliseconds).toTimeString().slice(0, 8);

/** @param {unknown} error An Error, or a message in the command line's style. */
export function sentence(error) {
  const text = error instanceof Error ? error.message : String(error);
  return `${text.replace(/^(?:no|cannot|the|a) /, (word) => word.replace(/./, (first) => first.toUpperCase()))}.`;
}
