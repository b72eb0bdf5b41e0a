"""The works that a report cites, each once and in full, as text and as BibTeX.

Methods cite by authors and year. `works.txt` completes such a citation; one that it lacks is
listed as the method wrote it.
"""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from panelkit.reporting.catalogue import descendants
from panelkit.reporting.content import ReportContent
from panelkit.reporting.escaping import escape_latex
from panelkit.reporting.labels import sentence

_CITATION = re.compile(r"(.*?) \((\d{4})[a-z]?\),? ?(.*)", re.DOTALL)
# The fields that follow the title, for each kind of work.
_FIELDS = {
    "article": ("journal", "volume", "pages"),
    "book": ("publisher", "edition"),
    "incollection": ("booktitle", "publisher", "pages"),
    "techreport": ("institution", "number"),
    "unpublished": ("note",),
    "misc": ("note",),
}


@dataclass(frozen=True, order=True)
class Work:
    """`authors` are such as `Hsiao, C.`, and `details` the values of its kind's fields."""

    authors: tuple[str, ...]
    year: str
    title: str
    kind: str = "misc"
    details: tuple[str, ...] = ()

    @property
    def surnames(self) -> list[str]:
        return [author.partition(",")[0] for author in self.authors]

    @property
    def fields(self) -> dict[str, str]:
        pairs = zip(_FIELDS[self.kind], self.details, strict=False)
        return {key: value for key, value in pairs if value}

    def __str__(self) -> str:
        if not self.authors:
            return self.title
        fields = self.fields
        wordings = {"booktitle": "In {}", "edition": "{} edition", "number": "no. {}"}
        texts = [wordings.get(key, "{}").format(value) for key, value in fields.items()]
        if "volume" in fields:
            texts[:2] = [" ".join(texts[:2])]
        source = ", ".join(texts).replace("--", "–")
        names = ", ".join([*self.authors[:-2], " and ".join(self.authors[-2:])])
        pieces = [f"{names} ({self.year})", self.title, source]
        return " ".join(map(sentence, filter(None, pieces)))


def _letters(text: str) -> str:
    return re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFKD", text.replace("ø", "o")).lower())


@cache
def _works() -> dict[tuple[str, str], list[Work]]:
    works: dict[tuple[str, str], list[Work]] = {}
    lines = Path(__file__).with_name("works.txt").read_text(encoding="utf-8").splitlines()
    for kind, authors, year, title, *details in (
        line.split(" | ") for line in lines if line and not line.startswith("#")
    ):
        work = Work(tuple(authors.split("; ")), year, title, kind, tuple(details))
        works.setdefault((_letters("".join(work.surnames)), year), []).append(work)
    return works


def work_of(citation: str) -> Work:
    found = _CITATION.fullmatch(citation)
    if not found:
        return Work((), "", citation)
    surnames = tuple(re.split(r",? and |, ", found[1]))
    candidates = _works().get((_letters("".join(surnames)), found[2]), [])
    said = set(re.findall(r"\w+", found[3].lower()))

    def likeness(work: Work) -> int:
        return len(said & set(re.findall(r"\w+", str(work).lower())))

    return max(candidates, key=likeness, default=Work(surnames, found[2], found[3]))


def cited_works(content: ReportContent) -> list[Work]:
    results = [*content.models.values(), *content.tests.values()]
    parts = [part for result in results for _, part in descendants(result)]
    cited = {text for result in (*results, *parts) for text in result.references}
    cited |= {text for result in content.simulations.values() for text in result.references}
    works = set(map(work_of, cited))
    return sorted(works, key=lambda work: (list(map(_letters, work.surnames)), work.year, work))


def reference_texts(content: ReportContent) -> list[str]:
    return [str(work) for work in cited_works(content)]


def bibtex(content: ReportContent) -> str:
    return "\n".join(_entries(cited_works(content))) or "% The study's methods cite nothing.\n"


def _entries(works: list[Work]) -> Iterator[str]:
    """A key is the surnames and the year, so it stays whatever else the study cites."""
    keys: set[str] = set()
    for work in works:
        names = _letters("".join(work.surnames))
        key = f"{names or 'work'}{work.year}"
        if len(_works().get((names, work.year), ())) > 1:
            key += _letters(max(work.title.split(), key=len))
        while key in keys:
            key += "x"
        keys.add(key)
        fields = {"author": " and ".join(work.authors), "year": work.year, "title": work.title}
        written = {name: str(escape_latex(text)) for name, text in (fields | work.fields).items()}
        written["title"] = f"{{{written['title']}}}"  # or a style would lower its capitals
        lines = [f"  {name} = {{{text}}},\n" for name, text in written.items() if text]
        yield f"@{work.kind}{{{key},\n{''.join(lines).replace('-{}-', '--')}}}\n"
