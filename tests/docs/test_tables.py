"""The tables in the README and the manual are those of the stored results."""

import subprocess
import sys

import pytest

from benchmarks import tables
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


def test_runs_that_are_still_to_come_show_up_as_they_arrive(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "RESULTS", tmp_path)
    writers = find_writers()
    assert "|" not in writers["baselines_grid"]() + writers["ddpg_undone"]()
    arm = {"wrapper": "compact", "reward": "gain"}
    gap = {"less_best_static_s": -2, "less_best_static_low": -3, "less_best_static_high": -1}
    done, missing = {"policy": "sac", "seeds": 1} | gap, {"policy": "ppo", "seeds": 0}
    tables.save_table("baselines_grid", [arm | missing, arm | done])
    tables.save_table("ddpg_undone", [{"arm": "softmax", "expected_less_hddpg_plus": "+1.0"}])
    assert "| not run | -2.0 (-3.0, -1.0), 1 seed | not run |" in writers["baselines_grid"]()
    assert "| softmax | +1.0 |" in writers["ddpg_undone"]()
