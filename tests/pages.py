"""Running the commands and examples on a page of the manual, as a reader would."""

import importlib
import io
import math
import re
import shlex
from contextlib import redirect_stdout
from pathlib import Path

from support import ROOT

from pipeline.cli import main

PAGES = {
    path.stem: path
    for path in [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
}
ON_WORKERS = ("README", "clusters", "extending")
"""The pages whose commands run on their own cluster. Those of the others run in this process."""
BLOCK = re.compile(r"```(\w+)\n(.*?)```(?:\n\n```text\n(.*?)```)?", re.S)
"""A block's language and code, and the output that is shown right after it, if any."""
_NUMBER = re.compile(r"(-?\d+(?:\.\d*)?(?:e[-+]?\d+)?)")


def run_page(name):
    """Follow a page from top to bottom. Yield each output that it shows, with the real one.

    Each Python block goes on from the earlier ones. A block with no output runs at a reduced size.
    """
    names = {"__name__": "__main__"}
    for language, block, shown in BLOCK.findall(PAGES[name].read_text("utf-8")):
        with redirect_stdout(io.StringIO()) as printed:
            if named := re.search(r"^# (\S+\.(?:py|yaml))$", block, re.M):
                Path(named[1]).parent.mkdir(parents=True, exist_ok=True)
                Path(named[1]).write_text(block, "utf-8")
                importlib.invalidate_caches()
            elif language == "python":
                small = re.sub(r"trials=\d+", "trials=2", block).replace("side = 256", "side = 64")
                exec(block if shown else small, names)
            elif language == "bash":
                for line in block.splitlines():
                    _run_line(shlex.split(line, comments=True), name in ON_WORKERS, bool(shown))
        if shown:
            yield shown, printed.getvalue()


def _run_line(words, on_workers, is_full_size):
    if words[:1] != ["vampbench"]:  # installing and the long scripts are CI's own steps
        assert all((ROOT / word).exists() for word in words if word.startswith("scripts/"))
        return
    if words[1] == "run":
        if {"cluster=scheduler", "cluster=slurm"} & set(words):  # these need a site
            words += ["--cfg", "job"]
        elif not is_full_size:
            words.append("trials=2")
        if not on_workers and not any(word.startswith("cluster") for word in words):
            words.append("cluster=inline")
    assert main(words[1:]) == 0


def matches(shown, printed):
    """Say whether an output is as shown. A line of ... stands for any lines."""
    wanted, lines = (
        [each for each in text.splitlines() if each.strip()] for text in (shown, printed)
    )

    def from_line(i, j):
        if i == len(wanted):
            return j == len(lines)
        if wanted[i].strip() == "...":
            return any(from_line(i + 1, k) for k in range(j, len(lines) + 1))
        return j < len(lines) and _same_line(wanted[i], lines[j]) and from_line(i + 1, j + 1)

    return from_line(0, 0)


def _same_line(shown, printed):
    """Words must be equal. Numbers may differ by 3%, since machines round differently."""
    first, second = (_NUMBER.split(line) for line in (shown, printed))
    if ["".join(each.split()) for each in first[::2]] != [
        "".join(each.split()) for each in second[::2]
    ]:
        return False
    pairs = zip(map(float, first[1::2]), map(float, second[1::2]), strict=True)
    return all(math.isclose(a, b, rel_tol=0.03, abs_tol=1e-5) for a, b in pairs)
