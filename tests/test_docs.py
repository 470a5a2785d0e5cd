import re
import shlex
from pathlib import Path

import pytest

from tests.cli.test_commands import run

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text("utf-8"), {}
    for language, example in re.findall(r"```(python|sh)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(example, names)
        else:
            assert all(run(*shlex.split(line)[1:]).exit_code == 0 for line in example.splitlines())
    assert [
        link for link in re.findall(r"\]\(([\w/.-]+)\)", text) if not (page.parent / link).exists()
    ] == []
