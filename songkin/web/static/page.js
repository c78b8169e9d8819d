// The page's frame: which view the address names, the state of the server, and the token.
import { call, remember } from "./api.js";
import { showCollection } from "./collection.js";
import { problem, withCode } from "./matches.js";
import { setLimit } from "./search.js";
import { leaveSong, showSong } from "./song.js";

const { html } = songkin;
const EMPTY = "The collection is empty. Add music with `songkin index FOLDER`; there is no need to restart.";
const byId = (id) => document.getElementById(id);

function reveal(view) {
  for (const id of ["unlock", "search", "collection", "song"]) byId(id).hidden = id !== view;
  byId("to-search").setAttribute("aria-current", view === "search" && "page");
  byId("to-collection").setAttribute("aria-current", view === "collection" ? "page" : view === "song");
}

async function checkServer() {
  try {
    const health = await call("health");
    byId("count").textContent = health.tracks.toLocaleString("en");
    byId("notice").replaceChildren(health.tracks ? "" : html("p", { class: "note" }, withCode(EMPTY)));
    setLimit(health.max_upload_bytes);
  } catch (error) {
    // The other views report a failure themselves.
    byId("notice").replaceChildren(byId("search").hidden ? "" : problem(error, checkServer));
  }
}

async function route(event) {
  const [inCollection, id] = location.hash.match(/^#\/tracks(?:\/(\d+))?$/) ?? [];
  const view = id ? "song" : inCollection ? "collection" : "search";
  document.title = inCollection ? "Collection \u00b7 songkin" : "songkin";
  leaveSong();
  reveal(view);
  checkServer();
  if (inCollection) await (id ? showSong(id) : showCollection());
  // The link that was followed may have gone, and the keyboard's place with it.
  if (event && !document.activeElement.matches("input, nav a")) byId(view).querySelector("h2")?.focus();
}

document.addEventListener("locked", ({ detail: tried }) => {
  reveal("unlock");
  byId("wrong-token").textContent = tried ? "That token is not the server's." : "";
  byId("token").select();
});
byId("unlock").addEventListener("submit", (event) => {
  event.preventDefault();
  remember(byId("token").value.trim());
  byId("token").blur();
  route(event);
});
addEventListener("hashchange", route);
addEventListener("focus", checkServer);
route();
