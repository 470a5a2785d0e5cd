"""``--out``, the report, and the commands that use a result."""

import errno
import html
import json
import os
import re
import shlex
import shutil
import subprocess

import pandas as pd
import pytest

import gpusub
from tests.cases import CASES
from tests.cli.test_commands import run
from tests.conftest import lacking

HOSTILE = ["<script>console.error(1)</script>", "=1+1", "$x$", "$\\frac{$", "<img src=x>"]
FLAGS = {"CASH": ["--min-size", 50], "SUBCLU": ["--eps", 4, "--min-samples", 20]}


def hostile_table(name, folder):
    frame = pd.DataFrame(CASES[name][1]).add_prefix("c")
    frame = frame.rename(columns=dict(zip(frame, HOSTILE, strict=False)))
    if name == "ROCAT":
        frame = frame.map(lambda value: [*HOSTILE, "plain"][int(value)])
    frame.to_csv(folder / "table.csv", index=False)
    return frame


def opened_in_chromium(page, folder):
    """The page's DOM, Chromium's console, and the addresses that the page asked for."""
    if shutil.which("chromium") is None:
        lacking("Chromium is not installed")
    # Every name fails to resolve, so the browser's own calls home go nowhere.
    flags = [
        "--headless",
        "--no-sandbox",
        "--disable-gpu",
        "--disable-background-networking",
        "--no-proxy-server",
    ]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND", "--enable-logging=stderr", "--dump-dom"]
    flags += [f"--user-data-dir={folder / 'profile'}", f"--log-net-log={folder / 'net.json'}"]
    done = subprocess.run(
        ["chromium", *flags, page.as_uri()], capture_output=True, text=True, timeout=120
    )
    log = (folder / "net.json").read_text().splitlines()
    requests = [line for line in log if re.search('"initiator":"(null|file:)', line)]
    return done.stdout, [line for line in done.stderr.splitlines() if "CONSOLE" in line], requests


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_report_shows_the_clusters_with_no_error_and_no_request(name, tmp_path):
    hostile_table(name, tmp_path)
    done = run(
        name.lower(),
        tmp_path / "table.csv",
        *FLAGS.get(name, []),
        "--out",
        tmp_path / "out",
        "--json",
    )
    clusters = json.loads(done.stdout)["clusters"]
    dom, console, requests = opened_in_chromium(tmp_path / "out/report.html", tmp_path)
    assert (console, requests) == ([], [])
    count = 2 if name == "SUBCLU" else len(clusters)  # Its others repeat the two planted ones.
    assert dom.count('<section class="cluster"') == count >= 2
    assert sum(html.escape(c["rule"], quote=False) in dom for c in clusters) >= count
    assert "&lt;script&gt;" in dom
    assert not re.search('<script|src="(?!data:)', dom)
    assert re.fullmatch(r"cluster\n(-?\d+\n)+", (tmp_path / "out/labels.csv").read_text())
    command = shlex.split(html.unescape(re.search("<pre>(.*)</pre>", dom)[1]))
    assert run(*command[1:]).stdout == done.stdout


def test_the_browser_check_sees_an_error_and_a_request(tmp_path):
    (tmp_path / "page.html").write_text('<img src="http://127.0.0.1:9/a"><script>x()</script>')
    _, console, requests = opened_in_chromium(tmp_path / "page.html", tmp_path)
    assert console
    assert requests


@pytest.mark.parametrize("name", CASES)
def test_predict_repeats_a_scaled_fit_on_reordered_columns(name, tmp_path):
    frame = hostile_table(name, tmp_path)
    flags = {"ROCAT": [], "CASH": ["--min-size", 50, "--scale", "standard"]}.get(
        name, ["--scale", "minmax"]
    )
    run(name.lower(), tmp_path / "table.csv", *flags, "--out", tmp_path / "out")
    frame.iloc[:, ::-1].assign(more="x").to_csv(tmp_path / "new.csv", index=False, sep=";")
    labels = (tmp_path / "out/labels.csv").read_text()
    assert "\n1\n" in labels
    if name == "ROCAT":  # Its predict may differ from its fit on borderline rows.
        predicted = gpusub.ROCAT().fit(frame).predict(frame)
        labels = "\n".join(["cluster", *map(str, predicted), ""])
    assert run("predict", tmp_path / "out", tmp_path / "new.csv").stdout == labels
    frame.iloc[:, 1:].to_csv(tmp_path / "new.csv", index=False)
    done = run("predict", tmp_path / "out/model.gpusub", tmp_path / "new.csv")
    assert (done.exit_code, f'no column "{HOSTILE[0]}"' in done.stderr) == (2, True)


@pytest.mark.parametrize(("call", "nth"), [("fsync", 3), ("replace", 3), ("replace", 7)])
def test_a_full_disk_leaves_the_earlier_result_whole(tmp_path, monkeypatch, call, nth):
    hostile_table("SEPC", tmp_path)
    arguments, out = ["sepc", tmp_path / "table.csv", "--out", tmp_path / "out"], tmp_path / "out"
    run(*arguments)
    before, real, calls = {p.name: p.read_bytes() for p in out.iterdir()}, getattr(os, call), []

    def failing(*given):
        calls.append(given)
        if len(calls) == nth:
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(*given)

    monkeypatch.setattr(os, call, failing)
    done = run(*arguments, "--n-clusters", 1)
    assert (done.exit_code, f"{out}: cannot write here: No space" in done.stderr) == (2, True)
    assert {p.name: p.read_bytes() for p in out.iterdir()} == before


def test_bad_files_exit_with_status_2_and_one_message(tmp_path):
    hostile_table("SEPC", tmp_path)
    table, bad = tmp_path / "table.csv", tmp_path / "bad"
    for content in (b"", bytes(range(256)), table.read_bytes()[:-40]):
        bad.write_bytes(content)
        for arguments in (
            ["statpc", bad],
            ["predict", bad, table],
            ["evaluate", bad, bad],
            ["sepc", table, "--out", bad / "x"],
        ):
            done = run(*arguments)
            assert (done.exit_code, done.stderr.count("\n"), str(bad) in done.stderr) == (
                2,
                1,
                True,
            )


@pytest.mark.parametrize("suffix", ["csv", "parquet", "npy"])
def test_generate_fit_and_evaluate_agree_with_the_library(tmp_path, suffix):
    run("generate", "statpc", tmp_path / f"t.{suffix}", "--rows", 600, "--columns", 20, "--seed", 4)
    run("statpc", tmp_path / f"t.{suffix}", "--out", tmp_path / "out")
    scores = json.loads(run("evaluate", tmp_path / "out", tmp_path / "t.true", "--json").stdout)
    X, _, truth = gpusub.datasets.make_statpc(600, 20, random_state=4)
    assert (
        scores["e4sc"]
        == gpusub.metrics.e4sc(truth, gpusub.STATPC(random_state=0).fit(X).clusters_)
        > 0.9
    )
    assert (
        "rnia                0.000"
        in run("evaluate", tmp_path / "t.true", tmp_path / "t.true").stdout
    )
