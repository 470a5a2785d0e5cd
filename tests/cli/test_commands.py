import inspect
import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import gpusub
from gpusub.cli import main
from gpusub.cli.methods import METHODS
from tests.cases import planted


def run(*arguments, **options):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False, **options)


@pytest.fixture
def table(tmp_path):
    X, y = planted()
    frame = pd.DataFrame(X, columns=list("abcdefgh")).assign(id=range(len(X)), kind=y, city="Oslo")
    frame.to_csv(tmp_path / "table.csv", index=False)
    return tmp_path / "table.csv"


def test_the_command_gives_the_librarys_answer(table, tmp_path):
    done = run("sepc", table, "--label", "kind", "--seed", 3, "--json", "--out", tmp_path / "out")
    record, model = json.loads(done.stdout), gpusub.SEPC(random_state=3).fit(planted()[0])
    assert (record["n_rows"], record["n_outliers"]) == (300, np.count_nonzero(model.labels_ < 0))
    assert sorted(c["columns"] for c in record["clusters"]) == [list("abc"), list("cefg")]
    assert record["scores"]["accuracy"] > 0.98
    assert '"id" (an identifier), "city" (text)' in done.stderr
    assert pd.read_csv(tmp_path / "out/labels.csv")["cluster"].tolist() == model.labels_.tolist()
    assert json.loads((tmp_path / "out/clusters.json").read_text("utf-8")) == record


def test_standard_output_is_the_same_for_a_file_and_a_pipe(table):
    piped = run("sepc", "-", "--exclude", "kind", "--verbose", input=table.read_bytes())
    assert piped.stdout == run("sepc", table, "--exclude", "kind").stdout
    assert piped.stdout.startswith("2 clusters in 300 rows and 8 columns")


@pytest.mark.parametrize(("scale", "width"), [("minmax", 0.06), ("standard", 0.25)])
def test_scaled_results_are_in_the_files_units(table, scale, width):
    done = run("sepc", table, "--columns", "a,b,c", "--scale", scale, "--width", width, "--json")
    cluster = json.loads(done.stdout)["clusters"][0]
    assert cluster["lower"] == pytest.approx([17, 72, 17], abs=2.5)
    assert cluster["upper"] == pytest.approx([23, 78, 23], abs=2.5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--exclude", "citty"], 'no column "citty". It has: city'),
        (["--columns", "a,city"], '"city" (text) out of --columns'),
        (["--beta", 2], "beta must be"),
        (["--width", "wide"], "--width"),
        (["--alpha", 1e-9, "--no-refine"], "too many"),
    ],
)
def test_bad_arguments_exit_with_status_2(table, arguments, message):
    done = run("sepc", table, *arguments)
    assert (done.exit_code, done.stdout, message in done.stderr) == (2, "", True)


def test_bad_paths_exit_with_status_2(table, tmp_path):
    for arguments in ([tmp_path / "none.csv"], [tmp_path], [table, "--out", table]):
        done = run("sepc", *arguments)
        assert (done.exit_code, str(arguments[-1]) in done.stderr) == (2, True)


@pytest.mark.parametrize("command", METHODS, ids=lambda command: command.name)
def test_each_argument_has_a_flag(command):
    flags = {flag for option in command.params for flag in option.opts}
    for name in inspect.signature(getattr(gpusub, command.name.upper())).parameters:
        assert f"--{name.replace('_', '-')}" in flags


@pytest.mark.parametrize(
    ("method", "flag"), [("sepc", "--n-clusters"), ("statpc", "--alpha-0"), ("cash", "--tolerance")]
)
def test_no_clusters_comes_with_what_to_try(tmp_path, method, flag):
    np.save(tmp_path / "noise.npy", np.random.default_rng(0).random((500, 4)))
    printed = run(method, tmp_path / "noise.npy", "--out", tmp_path).stdout
    assert printed.startswith("No clusters")
    assert flag in printed
    assert flag in (tmp_path / "report.html").read_text("utf-8")
