"""A page's test runs every example, and fails where one fails."""

import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
GOOD = """# A page

```python
# mine.py
ANSWER = 42
```

```bash
.venv/bin/python -c "import mine; print(mine.ANSWER)" > answer.txt
command -v erm
```

```console
false
```

1. In a list:

   ```python
   from mine import ANSWER
   ```

```python
assert int(open("answer.txt").read()) == ANSWER
```
"""
BAD = {
    "python": "```python\nassert ANSWER == 0\n```",
    "exit": "```python\nraise SystemExit(0)\n```",
    "saved": "```python\n# other.py\ndef broken(\n```",
    "bash": "```bash\nfalse\ntrue\n```",
    "pipe": "```bash\nfalse | cat\n```",
}


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    (folder / "good.md").write_text(GOOD)
    for name, block in BAD.items():
        (folder / f"{name}.md").write_text(f"{GOOD}\n{block}\n")
    (folder / "pytest.ini").write_text(f"[pytest]\nmarkers = slow\npythonpath = '{ROOT}'")
    command = [sys.executable, "-m", "pytest", "-p", "conftest", "-m", "slow", "-rA"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True).stdout


def test_examples_share_a_folder_and_a_namespace(report):
    assert "PASSED good.md::examples" in report


@pytest.mark.parametrize("name", BAD)
def test_a_failing_example_fails_its_page_and_is_named_by_its_line(report, name):
    assert f"FAILED {name}.md::examples" in report
    assert f"{name}.md:{len(GOOD.splitlines()) + 2}: this example failed" in report
