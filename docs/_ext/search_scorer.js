// Ranks the site's search results. Sphinx scores a word in any heading alike, so a page that only
// touches a topic would tie with its guide. Here a page whose title has every word comes first,
// and among those the one whose title has them earliest.
var Scorer = {
  score: ([, title, anchor, , score]) => {
    const query = new URLSearchParams(location.search).get("q").toLowerCase();
    const stems = query.split(/\s+/).map((word) => word.replace(/s$/, ""));
    const place = Math.min(...stems.map((stem) => title.toLowerCase().indexOf(stem)));
    return anchor || place < 0 ? score : 1000 - place;
  },
  // A scorer must repeat Sphinx's weights.
  objNameMatch: 11,
  objPartialMatch: 6,
  objPrio: { 0: 15, 1: 5, 2: -5 },
  objPrioDefault: 0,
  title: 15,
  partialTitle: 7,
  term: 5,
  partialTerm: 2,
};
