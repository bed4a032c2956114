// Shortening labels so that those that differ still do.

const HEAD = 8;
const CONTEXT = 3;

/** @param {string[]} letters @param {number} most */
function cutMiddle(letters, most) {
  if (letters.length <= most) return letters.join("");
  const head = Math.ceil((most - 1) / 2);
  return `${letters.slice(0, head).join("")}…${letters.slice(head + 1 - most).join("")}`;
}

/**
 * Its start, and then from just before the last place where it parts from one of the others.
 * @param {string[]} letters
 * @param {string[][]} others
 * @param {number} most
 */
function cutAtDifference(letters, others, most) {
  const parting = Math.max(...others.map(other => letters.findIndex((letter, at) => letter !== other[at])));
  const rest = letters.slice(Math.max(HEAD, parting - CONTEXT));
  return `${letters.slice(0, HEAD).join("")}…${cutMiddle(rest, most - HEAD - 1)}`;
}

/** @param {string[]} texts @param {number} place */
const isRepeated = (texts, place) => texts.some((text, other) => other !== place && text === texts[place]);

/**
 * @param {string[]} texts
 * @param {number} most characters, of which a number in brackets may take a few more
 */
export function distinctLabels(texts, most) {
  const letters = texts.map(text => [...text]);
  const cut = letters.map(it => cutMiddle(it, most));
  /** @param {number} place */
  const alike = place => letters.filter((_, other) => cut[other] === cut[place]);
  const labels = cut.map((label, place) =>
    isRepeated(cut, place) && label !== texts[place] ? cutAtDifference(letters[place], alike(place), most) : label,
  );
  return labels.map((label, place) => (isRepeated(labels, place) ? `${label} (${place + 1})` : label));
}

/**
 * What to call each NQN: its name, or else its end, which is what tells it from its neighbours.
 * @param {Entry[]} entries with different NQNs
 * @param {Map<string, Name | null>} names
 * @param {number} most
 */
export function captions(entries, names, most) {
  const given = entries.map(({nqn}) => names.get(nqn));
  const texts = entries.map(({nqn}, place) => (given[place] || {name: nqn.slice(nqn.indexOf(":") + 1)}).name);
  return distinctLabels(
    texts.map((text, place) => (!given[place] && isRepeated(texts, place) ? entries[place].nqn : text)),
    most,
  );
}
