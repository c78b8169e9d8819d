"""The served page, in a browser."""

import re

import pytest
import soundfile
from browser import browser, page  # noqa: F401
from playwright.sync_api import expect
from server_tools import PATIENCE_SECONDS, serving

import songkin
from songkin.synth import RATE, compose, render, resample
from songkin.workers import InlinePool

# ruff: noqa: F811
TITLE = '<script>alert(1)</script><b id="injected">`Café`'
NAME = "<img id=injected src=x onerror=alert(2)> #1.aiff"  # a format that Chromium cannot play
SPEED, CUT_SECONDS = 1.25, 5
# Records the length of each clip that starts to sound, and the time in it.
LISTENER = """{
  window.heard = [];
  const start = AudioBufferSourceNode.prototype.start;
  AudioBufferSourceNode.prototype.start = function (when, offset) {
    heard.push([this.buffer.duration, offset]);
    start.call(this, when, offset);
  };
}"""
DROP = """() => {
  const dataTransfer = new DataTransfer();
  dataTransfer.items.add(new File(["some text"], "notes.mp3"));
  dataTransfer.items.add(new File([new Uint8Array(5000001)], "huge.wav"));
  document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true, cancelable: true }));
}"""
expect.set_options(timeout=1000 * PATIENCE_SECONDS)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A song with markup in its tags, a version of it whose file is gone, a long song, and two queries."""
    folder = tmp_path_factory.mktemp("page")
    song = render(compose(1, "ABAB"))
    with soundfile.SoundFile(folder / "song.flac", "w", RATE, 1) as file:
        file.title = TITLE
        file.write(song)
    soundfile.write(folder / "gone.wav", resample(song, 0.95), RATE)
    soundfile.write(folder / "long.wav", render(compose(2, "ABABCBABAB")), RATE)
    soundfile.write(folder / NAME, resample(song[CUT_SECONDS * RATE :], SPEED), RATE)
    soundfile.write(folder / "stranger.wav", render(compose(3, "AB")), RATE)
    with songkin.Index.open(folder / "index") as index:
        for name in ("song.flac", "gone.wav", "long.wav"):
            index.add(folder / name, pool=InlinePool())
    (folder / "gone.wav").unlink()
    return folder


@pytest.fixture(scope="module")
def url(folder):
    with serving(folder / "index") as client:
        yield str(client.base_url)


def heard(page, count):
    page.wait_for_function("(count) => heard.length >= count", arg=count, timeout=1000 * PATIENCE_SECONDS)
    return page.evaluate("heard")[count - 1]


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_search_and_listen_by_keyboard_on_a_narrow_screen(page, url, folder):
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.add_init_script(LISTENER)
    page.set_viewport_size({"width": 340, "height": 640})
    page.goto(url)
    with page.expect_file_chooser() as chooser:
        for key in ("Tab", "Tab", "Tab", "Enter"):
            page.keyboard.press(key)
    chooser.value.set_files(folder / NAME)
    match = page.locator("details", has_text=TITLE)
    expect(match).to_contain_text(re.compile(r"Same recording.*2[3-7]% faster, [\d.]+ semitones higher"))
    expect(page.locator("h3")).to_have_text(NAME)

    segment = match.locator(".hear").first
    segment.press("Enter")
    query_length, offset = heard(page, 1)
    assert offset == 0
    page.keyboard.press("ArrowRight")
    before = heard(page, 2)[1]
    page.keyboard.press("x")
    track_length, offset = heard(page, 3)
    expect(page.get_by_role("button", pressed=True)).to_contain_text("Original")
    assert track_length / query_length == pytest.approx(SPEED, abs=0.03)
    assert before >= 5 and offset / track_length >= before / query_length - 1e-3
    # Paused, both sides name one musical moment, and playing resumes there.
    page.keyboard.press("Space")
    expect(page.locator("#toggle")).to_have_text("Play")
    share = float(page.input_value("#seek"))
    for key in ("x", "Space"):
        page.keyboard.press(key)
    assert heard(page, 4) == pytest.approx([query_length, share * query_length], abs=0.01)
    page.keyboard.press("Space")
    times = [it.split(":") for it in page.locator("#sides time").all_inner_texts()]
    in_query, in_track = (60 * int(minutes) + int(seconds) for minutes, seconds in times)
    assert in_track == pytest.approx(CUT_SECONDS + SPEED * in_query, abs=2)

    assert fits(page) and page.locator("#injected").count() == 0
    page.keyboard.press("Escape")
    expect(segment).to_be_focused()
    assert all(request.startswith(url) for request in requests)


def test_browse_to_a_song_and_its_versions(page, url):
    page.add_init_script(LISTENER)
    page.set_viewport_size({"width": 340, "height": 640})
    page.goto(f"{url}#/tracks")
    expect(page.locator("#range")).to_have_text("3 tracks")
    page.fill("#filter", "<i>nothing")
    expect(page.locator("#tracks")).to_contain_text("No track has \u201c<i>nothing\u201d")
    page.fill("#filter", "cafe")
    expect(page.locator("#tracks a")).to_have_text([TITLE])
    page.locator("#tracks a").press("Enter")
    expect(page.locator("#song h2")).to_be_focused()
    expect(page.get_by_role("region", name="Sounds like").locator("a")).to_have_text(["long.wav"])
    page.get_by_role("region", name="Structure").locator(".use").last.press("Enter")
    heard(page, 1)
    page.get_by_role("region", name="Versions").locator(".hear").first.click()
    heard(page, 2)
    expect(page.locator("#player-note")).to_contain_text("file has gone")
    assert fits(page) and page.locator("#injected, i").count() == 0
    page.go_back()
    expect(page.locator("#filter")).to_have_value("cafe")
    page.goto(f"{url}#/tracks/99")
    expect(page.locator("#song")).to_contain_text("No track has the id 99")


def test_a_long_track_plays_on_from_part_to_part(page, url):
    page.add_init_script(LISTENER)
    page.goto(f"{url}#/tracks")
    page.get_by_role("button", name="Play long.wav").click()
    length = heard(page, 1)[0]
    page.locator("#seek").fill("0.499")
    assert heard(page, 3) == pytest.approx([length, 0], abs=0.01)


def test_bad_files_no_match_and_a_lost_server(page, url, folder):
    page.goto(f"{url}#/tracks")
    expect(page.locator("#count")).to_have_text("3")
    page.evaluate(DROP)
    expect(page.locator("article .error")).to_contain_text(["The file is not audio", "the limit is 5 MB"])
    page.route("**/api/query*", lambda route: route.abort())
    page.set_input_files("#file", folder / "stranger.wav")
    expect(page.locator("article")).to_contain_text("The server does not answer")
    page.unroute("**/api/query*")
    page.route("**/api/query*", lambda route: None)
    page.get_by_role("button", name="Try again").click()
    expect(page.get_by_role("progressbar")).to_be_visible()
    page.get_by_role("button", name="Cancel").click()
    page.unroute("**/api/query*")
    page.get_by_role("button", name="Try again").click()
    page.get_by_role("button", name="Show the nearest candidates").click()
    expect(page.locator("summary").first).to_contain_text("No match")


def test_a_token_then_an_empty_collection_that_fills(page, tmp_path):
    with songkin.Index.open(tmp_path / "index") as index, serving(index.directory, token="sesame") as client:
        page.goto(f"{client.base_url}#/tracks")
        for token, words in (("wrong", "not the server's"), ("sesame", "The collection is empty")):
            page.get_by_label("Token").fill(token)
            page.keyboard.press("Enter")
            expect(page.get_by_text(words)).to_be_visible()
        expect(page.locator("#tracks")).to_have_text("No tracks yet.")
        chroma = [[(frame // 4 * 5 + note) % 12 < 3 for note in range(12)] for frame in range(80)]
        tracks = (songkin.ChromaTrack(f"track {number}", chroma, 4.0) for number in range(51))
        index.add_chroma(tracks, pool=InlinePool())
        page.reload()
        page.get_by_role("button", name="Next").click()
        expect(page.locator("#range")).to_have_text("51\u201351 of 51 tracks")
        expect(page.locator("#notice")).to_be_empty()
