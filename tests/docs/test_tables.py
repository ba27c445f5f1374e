"""The tables in the README and the manual are those of the stored results."""

import subprocess
import sys

import pytest

from benchmarks.pages.rewriting import ROOT, all_pages, find_writers, rewritten


def marked(name, text=""):
    return f"<!-- table: {name} -->\n{text}<!-- /table -->\n"


def test_every_table_is_up_to_date():
    writers = find_writers()
    stale = [page for page in all_pages() if rewritten(page, writers) != page.read_text("utf-8")]
    assert not stale, "Run python -m benchmarks.pages"


def test_only_the_marked_text_changes(tmp_path):
    page, around = tmp_path / "page.md", "Before\n{}Between\n{}After\n"
    page.write_text(around.format(marked("a", "old\n"), marked("b")))
    expected = around.format(marked("a", "\n\\1\n\n"), marked("b", "\nB\n\n"))
    assert rewritten(page, {"a": lambda: "\\1", "b": lambda: "B\n"}) == expected


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (marked("unknown"), "unknown, which no function"),
        ("<!-- table: a -->\nProse that must not be lost\n" + marked("a"), "other half"),
        ("<!-- /table -->\n", "other half"),
    ],
)
def test_a_wrong_mark_is_refused(tmp_path, text, complaint):
    (page := tmp_path / "page.md").write_text(text)
    with pytest.raises(ValueError, match=complaint):
        rewritten(page, {"a": lambda: "A"})


def test_the_command_rewrites_a_page_without_torch(tmp_path):
    (page := tmp_path / "page.md").write_text(marked("headline", "stale\n"))
    code = "import sys, benchmarks.pages.__main__ as m; m.main(); assert 'torch' not in sys.modules"
    subprocess.run([sys.executable, "-c", code, page], cwd=ROOT, check=True)
    assert "`lookahead`" in page.read_text("utf-8") and "stale" not in page.read_text("utf-8")
