"""Whatever happens between two renames, a folder holds the old result or the new one, whole."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import pytest

from gpusub.io.atomic import write_together

NAMES = ["labels.csv", "clusters.json", "annotated/a.fcs"]
OLD, NEW = dict.fromkeys(NAMES, b"old"), dict.fromkeys(NAMES, b"new")


def content(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def after_rename(monkeypatch, number, act):
    replace, calls = os.replace, count()

    def replace_and_act(*paths):
        replace(*paths)
        if next(calls) == number:
            act()

    monkeypatch.setattr(os, "replace", replace_and_act)


def fail(*_):
    raise OSError(5, "Input/output error")


@pytest.mark.parametrize("number", range(2 * len(NAMES)))
def test_an_interrupt_waits_for_the_new_result(tmp_path, monkeypatch, number):
    write_together(tmp_path, OLD)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    after_rename(monkeypatch, number, lambda: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        write_together(tmp_path, NEW)
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert content(tmp_path) == NEW


@pytest.mark.parametrize("number", range(2 * len(NAMES)))
def test_an_error_restores_the_old_result_in_any_thread(tmp_path, monkeypatch, number):
    write_together(tmp_path, OLD)
    after_rename(monkeypatch, number, fail)
    with ThreadPoolExecutor() as pool, pytest.raises(OSError, match="Input/output"):
        pool.submit(write_together, tmp_path, NEW).result()
    assert content(tmp_path) == OLD


def test_old_files_that_cannot_be_moved_back_are_not_deleted(tmp_path, monkeypatch):
    write_together(tmp_path, OLD)
    after_rename(monkeypatch, 1, lambda: monkeypatch.setattr(os, "replace", fail))
    with pytest.raises(OSError, match="Input/output"):
        write_together(tmp_path, NEW)
    assert list(content(tmp_path).values()) == [b"old"] * len(NAMES)


@pytest.mark.skipif(os.name != "posix", reason="Windows has no status for a signal.")
def test_sigterm_ends_the_program_once_the_new_result_is_whole(tmp_path):
    write_together(tmp_path, OLD)
    program = f"""
import os, pathlib, signal
from gpusub.io.atomic import write_together
replace = os.replace
os.replace = lambda *paths: (replace(*paths), signal.raise_signal(signal.SIGTERM))
write_together(pathlib.Path({str(tmp_path)!r}), {NEW})
"""
    assert subprocess.run([sys.executable, "-c", program]).returncode == -signal.SIGTERM
    assert content(tmp_path) == NEW
    assert sorted(os.listdir(tmp_path)) == ["annotated", "clusters.json", "labels.csv"]
