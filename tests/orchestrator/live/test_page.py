"""The page, in a real browser."""

import shutil

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright
from support import HANG, in_process, trajectory

import lossympc

HOSTILE = "$$\\frac{1}{2}$$ <img src=x onerror=\"document.title='taken'\"><b>角度</b>"
FLAGS = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]
DRAWN = """() => Bokeh.documents.map((one) => one.roots()[0].renderers.map(
    ({data_source: {data}}) => Array.from(data.y ?? data.left)))"""

pytestmark = pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on PATH")


@pytest.fixture
def page():
    expect.set_options(timeout=1000 * HANG)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=FLAGS)
        page = browser.new_page()
        page.set_default_timeout(1000 * HANG)
        yield page
        browser.close()


def send(page, form, value, answer):
    page.fill(f"#{form} input", value)
    page.press(f"#{form} input", "Enter")
    expect(page.locator("#answers li").first).to_contain_text(answer)


def test_the_page_follows_a_run_and_changes_it(page, forked_nodes):
    scenario = lossympc.make_scenario(
        plant={"A": 0.9, "B": 1, "C": [[1], [1]], "Sigma_w": 0.01, "Sigma_v": 0.1}
        | {"state_names": [HOSTILE]},
        channel={"sensor": [{"name": "wire", "outputs": 1}, {"name": HOSTILE, "outputs": 2}]},
        reference={"H": 1, "value": 1},
    )
    scenario = lossympc.change_scenario(scenario, {"name": HOSTILE, "run.steps": 40})
    requests, faults, headline = [], [], page.locator("#headline")
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: faults.append(error))
    with lossympc.watch("run", browser=False) as view:
        page.goto(view.url)
        expect(headline).to_contain_text("Waiting for a run")
        expect(page.locator("#loss button")).to_be_disabled()
        with lossympc.Simulation(scenario, out="run", report=False) as running:
            running.run_until(20)
            expect(headline).to_contain_text("20 of 40 steps")
            page.select_option("#loss select", HOSTILE)
            send(page, "loss", "<b>x</b>", "Refused: '<b>x</b>' is not a probability")
            send(page, "loss", "100%", f"From step 20 on, the loss on {HOSTILE} is 100%")
            send(page, "reference", "-2", "From step 20 on, the reference is -2")
            result = running.wait()
        expect(headline).to_contain_text("Done: 40 steps")
        expect(page.locator("#off")).to_contain_text("the run has ended")

        (reference, _, state), (applied,), wire, radio = page.evaluate(DRAWN)
        assert reference == [1] * 20 + [-2] * 20
        assert np.array_equal([state, applied], [result.x[:, 0], result.u[:, 0]])
        assert wire == [[0], [], []] and radio == [[0], [20], [20]]
        assert page.title() == page.inner_text("h1") == page.inner_text("h2") == HOSTILE
        assert page.locator("img, b").count() == 0
        assert trajectory(in_process(lossympc.load_scenario("run")).folder) == trajectory("run")

        other = lossympc.load_scenario("paper-a", {"run.steps": 7})
        lossympc.run(other, in_process=True, out="run", overwrite=True, report=False)
        expect(headline).to_contain_text("Done: 7 steps")
        assert len(page.evaluate(DRAWN)) == page.locator(".panel").count() > 0
    expect(page.locator("#gone")).to_contain_text("lossympc watch")
    assert not faults and all(url.startswith(view.url) for url in requests)
