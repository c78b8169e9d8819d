// The collection view: a filter, and a page of tracks.
import { call, trackSource } from "./api.js";
import { problem, songLink, waiting } from "./matches.js";
import { listen } from "./player.js";

const { html, clock, counted, label } = songkin;
const TRACKS_A_PAGE = 50;
const TYPING_MILLISECONDS = 150;
const byId = (id) => document.getElementById(id);
let [offset, total, loading, typing] = [0, 0, new AbortController(), 0];

/** Play a whole track, from the time `from`. */
export function playTrack(track, options = {}) {
  listen({ title: label(track), sides: [{ ...trackSource(track), start: 0, end: track.duration }], ...options });
}

/** A track's row in a list, which ends with `detail`. */
export function drawTrack(track, detail = clock(track.duration)) {
  const play = { type: "button", class: "hear", "aria-label": `Play ${label(track)}`, onclick: () => playTrack(track) };
  const path = html("span", { class: "quiet path", title: track.track }, html("bdi", {}, track.track));
  return html("li", {}, html("button", play), html("div", {}, songLink(track), path), html("span", { class: "quiet" }, detail));
}

export async function showCollection(from = offset) {
  loading.abort();
  const { signal } = (loading = new AbortController());
  const [list, q] = [byId("tracks"), byId("filter").value.trim()];
  if (!list.firstChild) list.append(waiting("Loading\u2026"));
  let page;
  try {
    page = await call("tracks", { q, offset: from, limit: TRACKS_A_PAGE }, { signal });
  } catch (error) {
    if (!signal.aborted) list.replaceChildren(problem(error, () => showCollection(from)));
    return;
  }
  if (from && !page.tracks.length) return showCollection(0);
  [offset, total] = [from, page.total];
  const nothing = html("p", { class: "empty" }, q ? `No track has \u201c${q}\u201d in its title, artist or path.` : "No tracks yet.");
  list.replaceChildren(total ? html("ul", { class: "tracks" }, page.tracks.map((track) => drawTrack(track))) : nothing);
  const several = total > TRACKS_A_PAGE;
  const range = several ? `${offset + 1}\u2013${offset + page.tracks.length} of ` : "";
  byId("range").textContent = range + counted(total, "track");
  byId("previous").hidden = byId("next").hidden = !several;
  // Not `disabled`, which would drop the keyboard's focus.
  byId("previous").setAttribute("aria-disabled", offset === 0);
  byId("next").setAttribute("aria-disabled", offset + TRACKS_A_PAGE >= total);
}

function turn(to) {
  if (to >= 0 && to < total) showCollection(to).then(() => scrollTo(0, 0));
}

byId("previous").addEventListener("click", () => turn(offset - TRACKS_A_PAGE));
byId("next").addEventListener("click", () => turn(offset + TRACKS_A_PAGE));
byId("filter").addEventListener("input", () => {
  clearTimeout(typing);
  typing = setTimeout(() => showCollection(0), TYPING_MILLISECONDS);
});
