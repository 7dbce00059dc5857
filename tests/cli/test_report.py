"""`pyhog auto`, and the page that it and `pyhog fit` write."""

import json
import shutil
import subprocess
import threading
from html.parser import HTMLParser
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pandas as pd
import pytest

from tests.auto.tables import HOSTILE, HOSTILE_LEVELS, NOISE, curved, error, hostile
from tests.support import require


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts, self.links = [], [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name.endswith(("href", "src"))]

    def handle_data(self, data):
        self.texts.append(data)


def test_from_a_file_to_a_model_and_a_page(pyhog, tmp_path):
    frame = curved(1000).assign(id=[f"r{n}" for n in range(1000)], shop=np.arange(1000) // 10)
    frame.to_csv("table.csv", index=False)
    flags = "--target y --groups shop -o model --report page.html"
    done = pyhog("auto", "table.csv", *flags.split())
    assert "200 held-out rows, in whole groups" in done.out
    assert pyhog("show", "model").out == done.out
    found = json.loads(pyhog("show", "model", "--json").out)["validation"]
    assert (
        error(np.array(pyhog("predict", "model", "table.csv").out.split(), float), frame.y)
        < 1.1 * NOISE
    )
    page = Page((tmp_path / "page.html").read_text())
    assert f"{found['rmse']:.4g}" in page.texts
    assert page.texts.index("a") < page.texts.index("b")
    assert {"Left out, as text that differs in nearly every row", "3 levels", "The target"} < set(
        page.texts
    )
    assert page.tags.count("svg") == 5


@pytest.mark.parametrize(
    ("flags", "said"), [([], "fitted to"), (["--stream"], "no rows were scored")]
)
def test_the_page_of_a_plain_fit_does_not_pass_for_a_validation(pyhog, tmp_path, flags, said):
    pyhog("fit", "trial.csv", "--target", "state", "--report", "page.html", *flags)
    assert said in (text := (tmp_path / "page.html").read_text())
    assert "held-out" not in text
    assert "dose" in Page(text).texts


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "needs --target"),
        ("--target state --offset dose", "takes no --offset"),
        ("--target state --report trial.csv", "would overwrite its data"),
        ("--target state --report m -o m", "would overwrite the model"),
        ("--target state --report absent/page.html -o m", "its folder is missing"),
    ],
)
def test_mistakes_write_nothing(pyhog, tmp_path, flags, message):
    assert message in pyhog("auto", "trial.csv", *flags.split(), status=1).err
    assert list(tmp_path.iterdir()) == [tmp_path / "trial.csv"]


def opened_in_a_browser(folder):
    """The page as the browser has parsed it, and all that the browser asked for."""
    require(browser := "google-chrome" if shutil.which("google-chrome") else "chromium")
    asked = []

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            asked.append(self.path)

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        flags = [
            *("--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking"),
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
            *("--no-proxy-server", f"--user-data-dir={folder}/profile", "--dump-dom"),
        ]
        address = f"http://127.0.0.1:{server.server_port}/page.html"
        done = subprocess.run([browser, *flags, address], capture_output=True, timeout=120)
        server.shutdown()
    return Page(done.stdout.decode()), set(asked) - {"/favicon.ico"}


@pytest.mark.slow
@pytest.mark.parametrize("columns", [3, 300])
def test_in_a_browser_names_stay_text_and_nothing_is_fetched(pyhog, tmp_path, columns):
    more = pd.DataFrame(np.random.default_rng(3).normal(size=(600, columns - 3))).add_prefix("x")
    hostile().join(more).to_csv("table.csv", index=False)
    pyhog("auto", "table.csv", f"--target={HOSTILE['y']}", "--report", "page.html")
    page, asked = opened_in_a_browser(tmp_path)
    assert asked == {"/page.html"}
    assert not {"script", "img", "a", "link", "iframe"} & set(page.tags)
    assert all(each.startswith(("#", "data:image/png")) for each in page.links)
    assert {*HOSTILE.values(), HOSTILE_LEVELS["y"], HOSTILE_LEVELS["z"], *more} < set(page.texts)
    assert 4 <= page.tags.count("figure") == page.tags.count("svg") - 1 <= 48
