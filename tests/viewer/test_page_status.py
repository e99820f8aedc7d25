"""What the page says: progress, notes, errors, and the live view."""

import re

import numpy as np
from playwright.sync_api import expect

from tests.viewer.browser import caption, running, shown, until

MARKUP = "<img src=x onerror=alert(1)> & <b>so</b>"


def amend_status(tab, changes):
    """The page gets the server's status with these changes, as they are at each request."""
    tab.route("**/api/status", lambda route: route.fulfill(json=route.fetch().json() | changes))


def test_events_and_progress_are_shown_during_the_survey(page):
    changes = {"state": "surveying", "stage": "surveying", "progress": 0.4}
    amend_status(page, changes)
    page.reload()
    expect(page.get_by_role("progressbar", name="Surveying")).to_have_attribute("value", "0.4")
    expect(caption(page)).to_have_text("Events, until the survey is done")
    assert np.ptp(shown(page), axis=-1).max() > 50
    changes.clear()
    expect(caption(page)).to_have_text("0.000000 s")
    expect(page.locator("#progress")).to_be_hidden()
    page.unroute_all(behavior="wait")


def test_names_notes_and_errors_stay_text(page, bars):
    expect(page.locator("h1")).to_have_text(bars.name)
    amend_status(page, {"notes": [MARKUP], "warnings": [MARKUP], "error": MARKUP})
    page.reload()
    expect(page.locator("#alert-words")).to_have_text(MARKUP)
    page.click("#alert-close")
    page.get_by_role("tab", name="Notes 3").click()
    expect(page.locator("#notes li:visible")).to_have_text([MARKUP] * 3)
    expect(page.locator("#alert")).to_be_hidden()
    assert page.locator("img").count() == 1
    page.unroute_all(behavior="wait")


def test_a_recording_that_cannot_be_reconstructed_says_why(tab, tmp_path):
    path, none = tmp_path / "empty.npz", np.zeros(0, np.int64)
    np.savez(path, t=none, x=none, y=none, p=none, width=8, height=8)
    with running("view", path) as (url, _):
        tab.goto(url)
        expect(tab.get_by_role("alert")).to_contain_text(re.compile("empty.npz.*no events"))
        expect(tab.locator("#progress")).to_be_hidden()
        tab.goto("about:blank")


def test_the_live_view_shows_new_frames_and_its_lag(tab, bars, tmp_path):
    arrays, path = np.load(bars), tmp_path / "long.npz"
    sparse = {name: arrays[name][::8] for name in "txyp"}
    repeats = 1200
    events = {name: np.tile(values, repeats) for name, values in sparse.items()}
    events["t"] += np.repeat(np.arange(repeats) * 250_000, len(sparse["t"]))
    np.savez(path, **events, width=33, height=25)
    with running("live", path, "--view") as (url, _):
        tab.goto(url)
        expect(tab.locator("#live-lag")).to_have_text(re.compile(r"^[\d,]+ ms$"))
        until(tab, lambda: np.ptp(shown(tab)) > 20)
        first = shown(tab)
        until(tab, lambda: not np.array_equal(shown(tab), first))
        expect(tab.locator("#live-delay")).to_have_text("50 ms")
        expect(tab.locator("#timeline")).to_be_hidden()
        tab.goto("about:blank")
