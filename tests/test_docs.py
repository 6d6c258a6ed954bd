"""The manual's examples run and print what it shows, and its links lead somewhere.

A page's blocks run from top to bottom, in one empty folder:

console   `$ command`, then its output. A line of `...` stands for output that is left out.
sh        Its lines that start with `accumq` must succeed.
python    A script, or `>>> statement` and then its output.
bash      It is not run, as it needs other programs.
toml      It is saved, if its first line is a comment with a file's name.

A block that opens with `console simulated` or `python simulated` may print other figures, since NumPy does not promise
the same random numbers in every version. Only its words are compared, and a few of those may differ.

`python3 dev.py docs [PAGES]` runs this file, which writes the present output and pictures into the pages.
"""

import contextlib
import difflib
import io
import re
import runpy
import shlex
import shutil
import sys
import tempfile
import textwrap
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from accumq.cli.app import run

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]

BLOCK = re.compile(r"^```(\w+)( simulated)?\n(.*?)^```$", re.M | re.S)
COMMAND = re.compile(r"^(\$ (?:.*\\\n)*.*\n)((?:(?!\$ ).*\n)*)", re.M)
STATEMENT = re.compile(r"^(>>> .*\n(?:\.\.\. .*\n)*)((?:(?!>>> ).*\n)*)", re.M)
GAP = re.compile(r"^\.\.\.\n", re.M)

#: The architecture quotes lines of the source, which are no examples.
WITH_EXAMPLES = [page for page in PAGES if page.stem != "architecture" and BLOCK.search(page.read_text("utf-8"))]


def command_output(line):
    """The exit code, and what a terminal would show."""
    program, *arguments = shlex.split(line.replace("\\\n", " "), comments=True)
    if program == "python":
        runpy.run_path(str(ROOT / arguments[0]), run_name="__main__")
        return 0, ""
    assert program == "accumq"
    file = arguments[-1] if arguments[-2:-1] == [">"] else None
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out if file else err), contextlib.redirect_stderr(err), warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        code = run(arguments[:-2] if file else arguments)
    if file:
        Path(file).write_text(out.getvalue(), "utf-8")
    return code, re.sub(r"(?mi)^.*compiling.*\n", "", err.getvalue())


def run_page(text, settle):
    """The page, with each output replaced by `settle(example, shown, printed, simulated)`."""
    names = {}

    def command(match, simulated):
        code, printed = command_output(match[1][2:])
        assert code == (2 if "error:" in match[2] else 1 if "refuted for" in match[2] else 0), match[1] + printed
        return match[1] + settle(match[1], match[2], printed, simulated)

    def statement(match, simulated):
        with contextlib.redirect_stdout(io.StringIO()) as out:
            exec(compile(re.sub(r"(?m)^.{4}", "", match[1]), "<example>", "single"), names)
        return match[1] + settle(match[1], match[2], out.getvalue(), simulated)

    def block(match):
        language, simulated, body = match.groups("")
        if language == "console":
            body = COMMAND.sub(lambda found: command(found, simulated), body)
        elif language == "python" and body.startswith(">>> "):
            body = STATEMENT.sub(lambda found: statement(found, simulated), body)
        elif language == "python":
            exec(body, names)
        elif language == "sh":
            for line in re.findall(r"^accumq .*", body, re.M):
                code, printed = command_output(line)
                assert code == 0, f"{line}\n{printed}"
        elif language == "toml" and (file := re.match(r"# (\S+\.toml)\n", body)):
            Path(file[1]).write_text(body, "utf-8")
        return f"```{language}{simulated}\n{body}```"

    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(Path.cwd())
        try:
            return BLOCK.sub(block, text)
        finally:
            plt.close("all")


def agrees(shown, printed):
    """Word for word, since a page wraps long lines."""
    parts = ("".join(f"{word} " for word in part.split()) for part in GAP.split(shown))
    return bool(re.fullmatch(r"(?:\S+ )*?".join(map(re.escape, parts)), "".join(f"{w} " for w in printed.split())))


def has_the_words(shown, printed):
    """All but a fifth of those shown, in their order. Other figures can change a verdict, or how a table is folded."""
    wanted, found = (re.findall(r"[A-Za-z]+", text) for text in (shown, printed))
    matches = difflib.SequenceMatcher(None, wanted, found, autojunk=False).get_matching_blocks()
    return sum(match.size for match in matches) >= 0.8 * len(wanted)


def test_a_wrong_figure_or_a_missing_line_is_noticed():
    printed = "Targets\nurgent  87.8%\nroutine  90.7%\n"
    assert agrees("Targets urgent 87.8%\n...\n", printed)
    assert agrees("...\nroutine 90.7%\n", printed)
    assert not any(agrees(shown, printed) for shown in ("", "Targets\n", "...\nroutine 90.8%\n", "...\n0.7%\n"))
    assert has_the_words("Targets\n...\nroutine 90.8%\n", printed)
    assert not has_the_words("Staffing\n...\nroutine 90.7%\n", printed)


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.stem)
def test_the_examples_print_what_the_page_shows(page, tmp_path, monkeypatch):
    def check(example, shown, printed, simulated):
        advice = f"{example}{printed}\nIf that is right: python3 dev.py docs {page.stem}"
        assert (has_the_words if simulated else agrees)(shown, printed), advice
        return shown

    monkeypatch.chdir(tmp_path)
    text = page.read_text("utf-8")
    assert run_page(text, check) == text
    for picture in pictures_made(page):
        assert plt.imread(picture.name).shape == plt.imread(picture).shape
        assert plt.imread(picture.name).std() > 0.05


def pictures_made(page):
    """Those that the page shows, and that its commands have just drawn into the current folder."""
    return [picture for picture, _ in links(page) if picture.suffix == ".png" and Path(picture.name).exists()]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text("utf-8")), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", BLOCK.sub("", page.read_text("utf-8"))):
        yield (page.parent / path).resolve() if path else page, anchor


def test_every_link_leads_somewhere():
    found = [(page.name, target, anchor) for page in PAGES for target, anchor in links(page)]
    assert len(found) > len(PAGES)
    assert [link for link in found if not link[1].exists() or (link[2] and link[2] not in anchors(link[1]))] == []


def test_the_readme_lists_every_page():
    assert set(PAGES[1:]) - {target for target, _ in links(PAGES[0])} == set()


def test_every_command_and_option_is_documented():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    commands = re.findall(r"^  (\w+) ", command_output("accumq --help")[1].partition("Commands:")[2], re.M)
    assert "backtest" in commands
    for name in commands:
        flags = re.findall(
            r"^  (?:-\w, )?(?:--[a-z]+ / )?(--[a-z-]+)", command_output(f"accumq {name} --help")[1], re.M
        )
        assert [word for word in (f"accumq {name}", *flags) if word not in manual] == []


def wrapped(printed):
    return [part for line in printed.splitlines() for part in textwrap.wrap(line, 116, break_on_hyphens=False) or [""]]


def refreshed(example, shown, printed, _simulated):
    """Each part between gaps keeps its length, and starts at the line that is its first one but for the numbers."""
    if agrees(shown, printed):
        return shown
    lines, parts, end = wrapped(printed), [], 0
    if not GAP.search(shown):
        return "".join(f"{line}\n" for line in lines)

    def words(line):
        return re.findall(r"[A-Za-z]+", line)[:4]

    for old in map(str.splitlines, GAP.split(shown)):
        starts = [i for i in range(end, len(lines)) if words(lines[i]) == words(old[0])] if old else [end]
        if not starts:
            sys.exit(f"{example}no longer prints {old[0]!r}, so edit the page. It prints:\n{printed}")
        end = starts[0] + len(old)
        parts.append("".join(f"{line}\n" for line in lines[starts[0] : end]))
    return "...\n".join(parts)


def rewrite(page, settle=refreshed):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        page.write_text(run_page(page.read_text("utf-8"), settle), "utf-8")
        for picture in pictures_made(page):
            shutil.copyfile(picture.name, picture)


if __name__ == "__main__":
    for page in WITH_EXAMPLES:
        if page.stem in sys.argv[1:] or not sys.argv[1:]:
            rewrite(page)
