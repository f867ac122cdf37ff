// Whether the graph is a wiki's, and where its pages are. Both come from the readers' tags.

import { html } from "./dom.js";

const LANGUAGE = /^([a-z]{2,3}(?:_[a-z]+)*|simple)(wiki|wiktionary|wiki(?:books|news|quote|source|versity|voyage))$/;
const SITES = new Map([
  ["commonswiki", "commons.wikimedia.org"],
  ["mediawikiwiki", "www.mediawiki.org"],
  ["metawiki", "meta.wikimedia.org"],
  ["specieswiki", "species.wikimedia.org"],
  ["wikidatawiki", "www.wikidata.org"],
]);

export const isWiki = (tags) => tags.some((tag) => /^(ns:-?\d+$|wiki:)/.test(tag));

/** A link to a page on its wiki, if that is one of Wikimedia's. `tags` are the page's own. */
export function wikiLink(id, tags = []) {
  const wikis = wikisIn(tags);
  const host = wikis.length === 1 && hostOf(wikis[0]);
  if (!host) return null;
  const title = id.startsWith(`${wikis[0]}:`) ? id.slice(wikis[0].length + 1) : id;
  const href = `https://${host}/w/index.php?${new URLSearchParams({ title })}`;
  return html("a", { href, class: "out", target: "_blank", rel: "noreferrer", "aria-label": `${id} on ${host}` }, "↗");
}

/** Guess a page's own tags from those of the graph. On one of several wikis, it needs a prefix. */
export function likelyTags(id, graphTags) {
  const wikis = wikisIn(graphTags);
  const [, prefix] = id.match(/^([a-z_]+):/) ?? [];
  if (prefix && hostOf(prefix) && wikis.length) return [`wiki:${prefix}`];
  return graphTags;
}

const wikisIn = (tags) => tags.filter((tag) => tag.startsWith("wiki:")).map((tag) => tag.slice(5));

function hostOf(wiki) {
  const [, language, family] = wiki.match(LANGUAGE) ?? [];
  return SITES.get(wiki) ?? (language && `${language.replaceAll("_", "-")}.${family === "wiki" ? "wikipedia" : family}.org`);
}
