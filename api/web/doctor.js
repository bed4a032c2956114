// What is wrong or risky. It reads the whole fabric, so it runs only when asked.
import {send} from "./api.js";
import {badge, bar, button, card, faint, h, some, table} from "./dom.js";
import {prose} from "./names.js";
import {region} from "./widgets.js";

const TONES = {error: "bad", warning: "warn", note: ""};

async function findings() {
  /** @type {{items: Finding[], counts: Record<string, number>}} */
  const {items, counts} = await (await send("GET", "v1/doctor")).json();
  const kinds = [...new Map(items.map(it => [it.code, it])).values()];
  return table(
    ["", "Finding", "Cure"],
    kinds.map(({code, severity, cure}) => {
      const alike = items.filter(it => it.code === code);
      return [
        badge(severity, TONES[severity]),
        [
          some(alike.map(it => prose(it.detail)), 5),
          counts[code] > alike.length && faint("There are ", counts[code], " in all."),
        ],
        cure,
      ];
    }),
    "Nothing is wrong.",
  );
}

/** @type {Page} */
export function doctorPage() {
  const list = region(findings);
  return [h("h1", {}, "Doctor"), card("", bar(button("Check again", list.refresh)), list.element)];
}
