"""Writing a study's page, and beside it each figure and table as files for a paper.

A list of what was written, with each file's hash, lies hidden in the folder. It tells when there is
nothing new to write, which files no longer belong to the study, and which ones a user has edited.
"""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from fitkit import __version__
from fitkit.errors import FitkitError
from fitkit.model.source import digest
from fitkit.report.export import csv_text, json_text, picture
from fitkit.report.html import rendered
from fitkit.report.latex import latex_text
from fitkit.report.references import cited_in
from fitkit.report.study.chapters import chapters, methods
from fitkit.report.study.doubts import doubts
from fitkit.report.view import Plot, Table
from fitkit.results.result import Result
from fitkit.results.storage import PathLike, write_atomically

PAGE = "report.html"
_LIST, _PREVIOUS = ".report.json", "previous"
_OURS = re.compile(r"report\.html|(figures|tables)/[\w-]+\.(pdf|svg|csv|tex)")


def write_study(
    results: Mapping[str, Result],
    folder: PathLike,
    *,
    title: str,
    errors: Mapping[str, object] | None = None,
    command: str = "",
) -> Path:
    """Write `report.html`, `figures/` and `tables/` into `folder`, and return the page's path.

    Nothing is drawn if they are up to date. A file that was edited is moved to `previous/`.

    Args:
        results: Results of any kinds and in any order, by the names of their steps.
        folder: Where they go.
        title: The study's name.
        errors: The cause of each step that gave no result.
        command: What to type to run the study again.

    Example:
        write_study({"simple": fit, "comparison": comparison}, "results", title="Learning")
    """
    folder, errors = Path(folder), {step: str(x) for step, x in (errors or {}).items()}
    said = {step: [x.meta, x.to_json()] for step, x in results.items()}
    content = digest(json_text([__version__, title, errors, command, said]).encode())
    earlier_content, earlier = _listed(folder)
    if content == earlier_content and all((folder / name).is_file() for name in earlier):
        return folder / PAGE
    files = _files(results, title, errors, command)
    try:
        for name in {*earlier, *files}:
            _make_room(folder, name, earlier.get(name), files.get(name))
    except OSError as error:
        raise FitkitError(
            f"Cannot write the report in {folder}: {error.strerror} ({error.filename}). "
            "Close that file if it is open, and run the same command again."
        ) from None
    for name, written in files.items():
        write_atomically(folder / name, written)
    hashes = {name: digest(written) for name, written in files.items()}
    write_atomically(folder / _LIST, json.dumps([content, hashes], indent=0).encode())
    return folder / PAGE


def _files(
    results: Mapping[str, Result], title: str, errors: Mapping[str, str], command: str
) -> dict[str, bytes]:
    """Everything to write, by its path within the folder. The page comes last."""
    found = chapters(results)
    parts = [part for chapter in found for part in chapter.parts]
    files: dict[str, bytes] = {}
    exported: dict[int, dict[str, str]] = {}  # by a block's id: its files, by the name of the link
    images = {}
    for part in parts:
        for block in (block for section in part.sections for block in section.blocks):
            if isinstance(block, Plot):
                images[id(block)] = picture(block, ["svg", "pdf"])
                where, forms = "figures", images[id(block)].files
            elif isinstance(block, Table):
                where, forms = "tables", {"csv": _csv(block), "tex": latex_text(block).encode()}
            else:
                continue
            stem = _unused_name(where, part.step, block.name, files)
            files |= {f"{stem}.{suffix}": content for suffix, content in forms.items()}
            exported[id(block)] = {x.upper().replace("TEX", "LaTeX"): f"{stem}.{x}" for x in forms}
    paragraphs = methods(parts)
    page = rendered(
        "study.html",
        title=title,
        command=command,
        chapters=found,
        parts=parts,
        doubts=doubts(results, errors),
        methods=paragraphs,
        references=cited_in(" ".join(paragraphs)),
        sources={x: code for part in parts for x, code in part.page.repeat.sources.items()},
        drawing=lambda block: images[id(block)],
        links=lambda block: exported[id(block)],
    )
    return files | {PAGE: page.encode()}


def _csv(table: Table) -> bytes:
    """Excel takes a file for UTF-8 only if it begins with a byte order mark."""
    text = csv_text(table.to_frame())
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def _unused_name(where: str, step: str, name: str, files: Mapping[str, bytes]) -> str:
    """Letters, digits and hyphens, which every system and LaTeX take. Case tells no two apart."""
    first, second = (re.findall(r"\w+", text.replace("=", " ")) for text in (step, name))
    words = first + [word for word in second if f"_{word}_" not in f"_{'_'.join(first)}_"]
    stem = "-".join(words).encode()[:100].decode(errors="ignore")
    if len(words) < 2 and re.fullmatch(r"|con|prn|aux|nul|com\d|lpt\d", stem, re.IGNORECASE):
        stem = f"result-{stem}"
    taken = {path.rpartition(".")[0].casefold() for path in files}
    stems = (f"{where}/{stem}" + f"-{number}" * (number > 1) for number in range(1, len(taken) + 2))
    return next(each for each in stems if each.casefold() not in taken)


def _listed(folder: Path) -> tuple[str, dict[str, str]]:
    """What the last report was made from, and the hashes of its files."""
    with suppress(OSError, ValueError, TypeError, AttributeError):
        content, hashes = json.loads((folder / _LIST).read_bytes())
        return content, {name: x for name, x in hashes.items() if _OURS.fullmatch(name)}
    return "", {}


def _make_room(folder: Path, name: str, written: str | None, new: bytes | None) -> None:
    """Remove a file of ours that is no longer wanted, and keep one that is not as we wrote it."""
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    if not path.is_file() or (content := path.read_bytes()) == new:
        return
    if digest(content) != written:
        kept = folder / _PREVIOUS / name
        kept.parent.mkdir(parents=True, exist_ok=True)
        path.replace(kept.with_stem(f"{kept.stem}-{digest(content)[:6]}"))
    elif new is None:
        path.unlink()
