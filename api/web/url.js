// What a page keeps in its address, so that Back, a reload and a copied link bring it back.

const parameters = () => new URLSearchParams(location.hash.split("?")[1]);

/** @param {string} key */
export const recall = key => parameters().get(key) || "";

/**
 * Adds no step to the history, and does not build the page anew.
 * @param {string} key @param {string} value
 */
export function remember(key, value) {
  const next = parameters();
  if (value) next.set(key, value);
  else next.delete(key);
  history.replaceState(null, "", `${location.hash.split("?")[0] || "#"}${String(next) && "?"}${next}`);
}
