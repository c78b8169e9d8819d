// The monitoring report. It draws one page of files at a time, and a match's plot and players when opened.
(() => {
  const { html, clock, counted, label, segmentWords, badge, timeline, alignment } = songkin;
  const [FILES_A_PAGE, TRACKS_A_PAGE] = [25, 10];
  const byId = (id) => document.getElementById(id);
  const { made, notes, records, totals } = JSON.parse(byId("data").textContent);

  const segmentsOf = (record) => record.matches.flatMap((match) => match.segments);
  const hasChorus = (evidence) => evidence.segments.some((use) => use.chorus);
  const chorusBadge = () => html("span", { class: "badge chorus" }, "Includes the chorus");
  const sum = (items, value) => items.reduce((total, item) => total + value(item), 0);
  const fold = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
  const KINDS = {
    matched: (record) => record.matches.length > 0,
    recording: (record) => segmentsOf(record).some((segment) => segment.verdict === "recording"),
    cover: (record) => segmentsOf(record).some((segment) => segment.verdict === "cover"),
    chorus: (record) => record.evidence.some(hasChorus),
    clear: (record) => !record.error && !record.matches.length,
    failed: (record) => Boolean(record.error),
    all: () => true,
  };

  /** Gives a function that shows items in `list`, a page at a time, with its controls in `nav`. */
  function paged(list, nav, size, noun, draw) {
    let [items, page] = [[], 0];
    const status = html("span", { role: "status" });
    function button(words, step) {
      function onclick() {
        turn(page + step);
        if (list.getBoundingClientRect().top < 0) list.scrollIntoView();
      }
      return html("button", { type: "button", onclick }, words);
    }
    const [back, next] = [button("Previous", -1), button("Next", 1)];
    nav.append(status, back, next);
    function turn(to) {
      const shown = items.slice(to * size, (to + 1) * size);
      if (to < 0 || (to && !shown.length)) return;
      page = to;
      list.replaceChildren(...shown.map(draw));
      const several = items.length > size;
      const range = several ? `${page * size + 1}\u2013${page * size + shown.length} of ` : "";
      status.textContent = range + counted(items.length, noun);
      back.hidden = next.hidden = !several;
      // Not `disabled`, which would drop the keyboard's focus.
      back.setAttribute("aria-disabled", page === 0);
      next.setAttribute("aria-disabled", (page + 1) * size >= items.length);
    }
    return (all) => {
      items = all;
      turn(0);
    };
  }

  function player(caption, source) {
    const missing = (words) => html("p", { class: "missing" }, words);
    const onerror = (event) => event.target.replaceWith(missing("The excerpt is missing from the excerpts folder."));
    const audio = source
      ? html("audio", { controls: true, preload: "none", src: source, "aria-label": caption, onerror })
      : missing("No excerpt: there was no audio file to read.");
    return html("figure", {}, html("figcaption", {}, caption), audio);
  }

  function drawUse(segment, use) {
    const pace = (segment.track_end - segment.track_start) / (segment.query_end - segment.query_start);
    const inTrack = segment.track_start + (use.excerpt_start - segment.query_start) * pace;
    return html(
      "li",
      { tabindex: -1 },
      html("p", {}, badge(segment.verdict), " ", use.chorus && [chorusBadge(), " "], segmentWords(segment)),
      use.excerpt_start != null &&
        html(
          "div",
          { class: "players" },
          player(`This file, from ${clock(use.excerpt_start)}`, use.query_excerpt),
          player(`The track, from ${clock(inTrack)}`, use.track_excerpt),
        ),
    );
  }

  /** Gives the match's element, and a function that opens it at a segment. */
  function drawMatch(record, match, evidence) {
    const seconds = sum(match.segments, (segment) => segment.query_end - segment.query_start);
    const facts = `${counted(match.segments.length, "use")} from ${clock(match.segments[0].query_start)}`;
    const summary = html(
      "summary",
      {},
      html("strong", {}, label(match)),
      [" ", badge(match.verdict), " ", hasChorus(evidence) && [chorusBadge(), " "]],
      html("span", { class: "quiet" }, `${facts}, ${clock(seconds)} in all, score ${match.score.toFixed(2)}`),
    );
    const node = html("details", { class: "match", ontoggle: expand }, summary);
    let uses;
    function expand() {
      if (uses) return;
      uses = match.segments.map((segment, place) => drawUse(segment, evidence.segments[place]));
      const { track_duration: trackDuration, choruses } = evidence;
      const plot = alignment(match, { queryDuration: record.duration, trackDuration, choruses });
      const text = html("div", {}, html("p", { class: "quiet" }, match.track), html("ol", { class: "uses" }, uses));
      node.append(html("div", { class: "evidence" }, plot, text));
    }
    function open(segment) {
      expand();
      node.open = true;
      uses[match.segments.indexOf(segment)].focus();
    }
    return { node, open };
  }

  function drawFile(record) {
    const drawn = new Map(record.matches.map((it, place) => [it, drawMatch(record, it, record.evidence[place])]));
    const inOrder = [...drawn].sort(([a], [b]) => a.segments[0].query_start - b.segments[0].query_start);
    const length = record.duration != null && html("span", { class: "quiet" }, ` ${clock(record.duration)}`);
    return html(
      "article",
      { class: "card" },
      html("h3", {}, record.query, length),
      record.error && html("p", { class: "error" }, `Not searched: ${record.error.replace(/^(is|cannot) /, "it $&")}`),
      KINDS.clear(record) && html("p", { class: "quiet" }, "No match."),
      drawn.size > 0 && timeline(record, (match, segment) => drawn.get(match).open(segment)),
      inOrder.map(([, { node }]) => node),
    );
  }

  function drawTotal(total) {
    function onclick() {
      [byId("filter").value, byId("kind").value] = [total.track, "matched"];
      filter();
      byId("filter").focus();
    }
    const name = html("button", { type: "button", class: "link", title: total.track, onclick }, label(total));
    const cells = [total.files, total.uses, clock(total.recording_seconds), clock(total.cover_seconds)];
    return html("tr", {}, html("th", { scope: "row" }, name), cells.map((cell) => html("td", {}, cell)));
  }

  const showFiles = paged(byId("files"), byId("file-pages"), FILES_A_PAGE, "file", drawFile);
  let texts;
  function filter() {
    const words = fold(byId("filter").value).split(/\s+/).filter(Boolean);
    const namesOf = (match) => [match.track, match.title, match.artist];
    const textOf = (record) => [record.query, record.error, ...record.matches.flatMap(namesOf)];
    if (words.length) texts ??= records.map((record) => fold(textOf(record).join(" ")));
    const kind = KINDS[byId("kind").value];
    showFiles(records.filter((record, place) => kind(record) && words.every((word) => texts[place].includes(word))));
  }

  const matched = records.filter(KINDS.matched).length;
  const figures = {
    Files: records.length,
    "With a match": matched,
    Failed: records.filter(KINDS.failed).length,
    "Tracks used": totals.length,
    "Audio searched": clock(sum(records, (record) => record.duration ?? 0)),
    "Music used": clock(sum(totals, (total) => total.seconds)),
  };
  for (const [name, value] of Object.entries(figures)) {
    byId("summary").append(html("div", { class: "card" }, html("dt", {}, name), html("dd", {}, value.toLocaleString("en"))));
  }
  byId("made").textContent = made;
  byId("notes").append(...notes.map((note) => html("p", { class: "note" }, note)));
  byId("tracks").hidden = !totals.length;
  paged(byId("totals"), byId("track-pages"), TRACKS_A_PAGE, "track", drawTotal)(totals);
  byId("kind").value = matched ? "matched" : "all";
  byId("filter").addEventListener("input", filter);
  byId("kind").addEventListener("change", filter);
  filter();

  // One excerpt plays at a time. The event does not bubble, so it is caught on its way down.
  const pauseOthers = ({ target }) => document.querySelectorAll("audio").forEach((it) => it === target || it.pause());
  document.addEventListener("play", pauseOthers, true);
})();
