"""The monitoring report, opened from a file in a browser."""

import json
import re
import shutil

import pytest
import soundfile
from browser import browser, page  # noqa: F401
from playwright.sync_api import expect

import songkin
from songkin.monitor.report import render_report
from songkin.monitor.sheets import total_rows
from songkin.synth import RATE, compose, render, resample
from songkin.workers import InlinePool

# ruff: noqa: F811
TITLE = '</script><!--<script>alert(1)</script><b id="injected">$data'
NAME = '<img id="injected" src=x onerror=alert(2)> #1 %20 &amp;.wav'


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    """One upload that holds a sped-up track and a track whose audio is gone, and one bad file."""
    folder = tmp_path_factory.mktemp("report #1")
    songs = [render(compose(seed, "AB")) for seed in (1, 2)]
    for name, samples in zip(("here.flac", "gone.flac"), songs, strict=True):
        with soundfile.SoundFile(folder / name, "w", RATE, 1) as file:
            file.title = TITLE if name == "here.flac" else "Gone"
            file.write(samples)
    with soundfile.SoundFile(folder / NAME, "w", RATE, 1) as file:
        file.write(resample(songs[0], 1.25))
        file.write(songs[1])
    (folder / "<i>bad.mp3").write_text("not audio")
    with songkin.Index.open(folder / "index") as index:
        index.add([folder / "here.flac", folder / "gone.flac"], pool=InlinePool())
        (folder / "gone.flac").unlink()
        index.monitor([folder / NAME, folder / "<i>bad.mp3"], folder / "out", pool=InlinePool())
    return folder / "out"


def test_markup_stays_text_and_nothing_else_is_loaded(page, job):
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto((job / "report.html").as_uri())
    expect(page.locator("h3")).to_contain_text(NAME)
    expect(page.locator("summary strong")).to_have_text([TITLE, "Gone"])
    assert page.locator("audio, svg").count() == 0 and len(requests) == 1
    page.select_option("#kind", "failed")
    expect(page.locator("article")).to_contain_text("<i>bad.mp3Not searched: it is not audio")
    page.select_option("#kind", "all")
    page.locator("summary").first.click()
    assert page.locator("#injected, i").count() == 0


def test_the_timeline_opens_the_evidence_by_keyboard_on_a_narrow_screen(page, job, tmp_path):
    moved = shutil.copytree(job, tmp_path / "moved")
    page.set_viewport_size({"width": 340, "height": 640})
    page.goto((moved / "report.html").as_uri())
    uses = sorted(page.locator(".use").all(), key=lambda use: use.bounding_box()["x"])
    for use in uses:
        use.press("Enter")
    here, gone = page.locator("details").all()
    expect(here).to_contain_text(re.compile("2[3-7]% faster"))
    expect(here).to_contain_text("semitones higher")
    expect(here.locator("svg .path")).to_be_visible()
    play = "async (audio) => { await audio.play(); return audio.duration; }"
    assert [it.evaluate(play) for it in here.locator("audio").all()] == pytest.approx([10, 12.5], abs=0.3)
    assert here.locator("audio").first.evaluate("(audio) => audio.paused")
    expect(gone).to_contain_text("No excerpt")
    shutil.rmtree(moved / "excerpts")
    gone.locator("audio").evaluate("(audio) => { audio.play().catch(() => {}); }")
    expect(gone).to_contain_text("The excerpt is missing")
    assert page.evaluate("document.documentElement.scrollWidth") <= 340


def test_ten_thousand_files_are_paged_and_filtered(page, job, tmp_path):
    record = next(
        it for it in map(json.loads, (job / "results.jsonl").read_text().splitlines()) if it["matches"]
    )
    records = [{**record, "query": f"Café {number:05}.mp3"} for number in range(10_000)]
    records[77] = json.loads(json.dumps(records[77]).replace('"chorus": false', '"chorus": true'))
    (tmp_path / "report.html").write_bytes(render_report(records, total_rows(records), []))
    page.goto((tmp_path / "report.html").as_uri())
    assert page.locator("*").count() < 1500
    page.get_by_role("button", name="Next").click()
    expect(page.locator("#file-pages")).to_contain_text("26\u201350 of 10,000 files")
    page.fill("#filter", "cafe 09876")
    expect(page.locator("h3")).to_contain_text("Café 09876.mp3")
    page.fill("#filter", "00077")
    page.select_option("#kind", "chorus")
    expect(page.locator("summary").first).to_contain_text("Includes the chorus")


def test_a_job_with_no_files(page, tmp_path):
    (tmp_path / "report.html").write_bytes(render_report([], [], []))
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator("#file-pages")).to_contain_text("0 files")
