"""Writing files so that a crash or a full disk leaves either the old ones or the new."""

import os
import signal
import sys
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from erm_env.command import handling

_SCRATCH = ".erm-scratch-"


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path with the same suffix; it replaces `path` if the block succeeds."""
    with ExitStack() as stack:
        with _drafting(Path(path), stack) as scratch:
            yield scratch
        scratch.replace(path)


def write_text(path: str | os.PathLike[str], text: str) -> None:
    write_files({Path(path): text})


def write_files(files: Mapping[Path, str | bytes], withdrawn: Sequence[Path] = ()) -> None:
    """Write all of `files` or none. They take their places in order, and a signal waits for that.

    `withdrawn` are taken away first, so that even a kill leaves none of them beside a new file.
    """
    with ExitStack() as stack:
        heard: list[int] = []
        stack.callback(lambda: signal.raise_signal(heard[0]) if heard else None)
        for number in (signal.SIGINT, signal.SIGTERM) if len(files) > 1 else ():
            stack.enter_context(handling(number, lambda number, _: heard.append(number)))
        drafts = {}
        for path, content in files.items():
            with _drafting(path, stack) as drafts[path]:
                drafts[path].write_bytes(content.encode() if isinstance(content, str) else content)
        with ExitStack() as undo:
            for path in filter(Path.exists, withdrawn):
                aside = path.replace(_scratch_for(path, stack))
                undo.callback(aside.replace, path)
            for path, draft in drafts.items():
                is_new = not path.exists()
                draft.replace(path)
                if is_new:
                    undo.callback(path.unlink)
            undo.pop_all()


def check_replaceable(path: Path, mark: bytes) -> None:
    """Refuse a file that lacks the `mark` that a command's own have near their start."""
    if path.is_file() and path.stat().st_size:
        with path.open("rb") as file:
            if mark not in file.read(4096):
                raise ValueError(
                    f"{path} would be replaced, but this command did not write it. "
                    "Move it, or choose another output."
                )


def inert(value: object) -> object:
    """For a CSV file. Text that a spreadsheet would take for a formula gets an apostrophe."""
    if not isinstance(value, str):
        return value
    value = value.replace("\r", " ")  # it would be written unquoted, and start a new row
    return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value


@contextmanager
def _drafting(target: Path, stack: ExitStack) -> Iterator[Path]:
    """A scratch file for the block to fill. It is locked until `stack` ends, and then removed."""
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        for left in target.parent.glob(f"{_SCRATCH}*"):  # by a killed process, if nobody holds it
            with suppress(OSError), ExitStack() as held:
                _lock(left, held)
                left.unlink()
        scratch = _scratch_for(target, stack)
        scratch.touch()
        with suppress(OSError):
            _lock(scratch, stack)
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, str(target)) from error


def _scratch_for(target: Path, stack: ExitStack) -> Path:
    scratch = target.with_name(f"{_SCRATCH}{uuid.uuid4().hex[:8]}.{target.name}")
    stack.callback(scratch.unlink, missing_ok=True)
    return scratch


def _lock(path: Path, stack: ExitStack) -> None:
    if sys.platform == "win32":
        raise OSError("Windows has no flock.")
    import fcntl

    fcntl.flock(stack.enter_context(path.open("rb+")), fcntl.LOCK_EX | fcntl.LOCK_NB)
