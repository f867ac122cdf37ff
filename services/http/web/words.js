// Numbers and names, for people.

const WIKI_NOUNS = { item: "page", user: "editor", edit: "edit" };
const PLAIN_NOUNS = { item: "item", user: "user", edit: "row" };

export const NOUNS = { ...PLAIN_NOUNS };

export const speakOfWiki = (isWiki) => Object.assign(NOUNS, isWiki ? WIKI_NOUNS : PLAIN_NOUNS);

/** Put the graph's own nouns in place of {item}, {user} and {edit}. */
export const worded = (text) => text.replace(/\{(\w+)\}/g, (_, noun) => NOUNS[noun]);

export const otherSide = (side) => (side === "item" ? "user" : "item");

/** Takes a number, or the digits of one that is too large to be a number. */
export const whole = (count) => BigInt(count).toLocaleString("en");

export const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;

export const percent = (share) => (share > 0 && share < 0.005 ? "<1%" : `${Math.round(100 * share)}%`);

export const rounded = (number) => number.toLocaleString("en", { maximumSignificantDigits: 3 });

export const tenths = (number) =>
  number.toLocaleString("en", { maximumFractionDigits: number < 10 ? 1 : 0 });

export const score = (value) => (value >= 1e-4 ? value.toPrecision(3) : value.toExponential(2));

export const clock = (seconds) => new Date(1000 * seconds).toLocaleTimeString("en-GB");

export const moment = (seconds) =>
  new Date(1000 * seconds).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "medium" });

export const sentence = (text) => `${text.charAt(0).toUpperCase()}${text.slice(1)}${/[.?]$/.test(text) ? "" : "."}`;

/** Cut from the middle, since long titles often differ only at the end. */
export function shortened(text, most) {
  const [letters, tail] = [[...text], Math.floor(most / 2)];
  if (letters.length <= most) return text;
  return `${letters.slice(0, most - tail - 1).join("")}…${letters.slice(-tail).join("")}`;
}
