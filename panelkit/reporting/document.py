"""The report as a document: the study's own text first, and what it does not place after it."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from panelkit.errors import SpecError
from panelkit.reporting.blocks import Block, Items, Paragraph, Picture, Prose, Section, Span, Table
from panelkit.reporting.content import ReportContent
from panelkit.reporting.prose import Heading, ProseReader
from panelkit.reporting.scope import Scope, located
from panelkit.reporting.sections import build_sections, subtitle


@dataclass(frozen=True)
class Document:
    """What every format writes. `exhibits` by anchor include those that no section shows."""

    title: str
    subtitle: str
    byline: Sequence[str]
    abstract: Sequence[Block]
    sections: Sequence[Section]
    exhibits: Mapping[str, Table | Picture]
    failures: Mapping[str, str]
    paper: str

    @cached_property
    def shown(self) -> dict[str, Table | Picture]:
        """The tables and figures in the sections, in order."""
        return _by_anchor(block for section in self.sections for block in section.all_blocks())

    def caption(self, anchor: str) -> str:
        """Such as `Table 2`."""
        kind = anchor.partition(":")[0]
        alike = [one for one in self.shown if one.startswith(kind)]
        return f"{kind.capitalize()} {alike.index(anchor) + 1}"


def anchor_of(block: Table | Picture) -> str:
    return f"{'table' if isinstance(block, Table) else 'figure'}:{block.name}"


def _by_anchor(blocks: Iterable[Block]) -> dict[str, Table | Picture]:
    return {anchor_of(block): block for block in blocks if isinstance(block, Table | Picture)}


def build_document(content: ReportContent) -> Document:
    settings, sections = content.settings, build_sections(content)
    exhibits = _by_anchor(block for section in sections for block in section.all_blocks())
    reader = ProseReader(Scope(content).catalogue, settings, exhibits)
    with located("report.abstract"):
        abstract = [_as_block(one) for one in reader.read(settings.abstract)]
        if _by_anchor(abstract):
            raise SpecError("An abstract holds no table or figure. Place it in `text`.")
    with located("report.text"):
        own = _own_sections(reader.read(settings.text))
        authors = ", ".join([*settings.author[:-2], " and ".join(settings.author[-2:])])
        document = Document(
            title=content.title,
            subtitle=subtitle(content),
            byline=list(filter(None, [authors, settings.date])),
            abstract=abstract,
            sections=_arranged(own, sections, settings.appendix),
            exhibits=exhibits,
            failures={name: failure.cause for name, failure in content.failures.items()},
            paper=settings.paper,
        )
        return _with_numbers(document) if abstract or own else document


def _as_block(block: Block | Heading) -> Block:
    return Prose([Span(block.text, frozenset({"strong"}))]) if isinstance(block, Heading) else block


def _own_sections(blocks: Sequence[Block | Heading]) -> list[Section]:
    """The two highest levels of heading open sections and subsections."""
    levels = sorted({block.level for block in blocks if isinstance(block, Heading)})[:2]
    placed = [anchor_of(block) for block in blocks if isinstance(block, Table | Picture)]
    for anchor in (one for one in placed if placed.count(one) > 1):
        raise SpecError(
            f"The {anchor.replace(':', ' ')} is placed twice. Refer to it in a sentence."
        )
    runs: list[tuple[Heading, list[Block]]] = [(Heading(levels[0] if levels else 1, ""), [])]
    for block in blocks:
        if isinstance(block, Heading) and block.level in levels:
            runs.append((block, []))
        else:
            runs[-1][1].append(_as_block(block))
    sections: list[Section] = []
    for place, (heading, own) in enumerate(runs):
        section = Section(heading.text, f"text:{place}", own)
        if place and heading.level != levels[0]:
            sections[-1] = replace(sections[-1], sections=[*sections[-1].sections, section])
        else:
            sections.append(section)
    return [section for section in sections if section.title or section.blocks or section.sections]


def _changed(section: Section, change: Callable[[Block], Iterable[Block]]) -> Section:
    blocks = [new for block in section.blocks for new in change(block)]
    return replace(
        section, blocks=blocks, sections=[_changed(one, change) for one in section.sections]
    )


def _arranged(own: list[Section], standard: Sequence[Section], has_appendix: bool) -> list[Section]:
    placed = _by_anchor(block for section in own for block in section.all_blocks())
    aside: list[Block] = []

    def remaining(block: Block) -> Iterator[Block]:
        if isinstance(block, Table | Picture) and anchor_of(block) in placed:
            return
        if isinstance(block, Table) and block.is_by_entity:
            aside.append(block)
            where = "the appendix" if has_appendix else f"`tables/{block.name}.tex`"
            yield Paragraph(f"{block.title}: see {where}.")
        else:
            yield block

    rest = [_changed(section, remaining) for section in standard]
    rest = [section for section in rest if section.blocks or section.sections]
    last = [Section("Detailed tables", "entities", aside, is_appendix=True)] * bool(aside)
    if not own:
        return [*rest, *last] if has_appendix else rest
    references = [section for section in rest if section.anchor == "references"]
    if has_appendix:
        others = [replace(one, is_appendix=True) for one in rest if one.anchor != "references"]
        return [*own, *references, *others, *last]
    # No layout hides a warning.
    warnings = [
        replace(block, items=[replace(item, anchor="") for item in block.items])
        for block in standard[0].blocks
        if isinstance(block, Items) and block.role == "warnings"
    ]
    return [*own, *[Section("Warnings", "warnings", warnings)] * bool(warnings), *references]


def _with_numbers(document: Document) -> Document:
    """Each mention of a table or figure, by its number."""

    def numbered(span: Span) -> Span:
        if span.target and span.target not in document.shown:
            raise SpecError(
                f"The text refers to the {span.target.replace(':', ' ')}, which is not shown. "
                "Place it in a paragraph of its own."
            )
        return replace(span, text=document.caption(span.target)) if span.target else span

    def change(block: Block) -> list[Block]:
        if isinstance(block, Prose):
            return [replace(block, spans=[numbered(span) for span in block.spans])]
        return [block]

    abstract = [new for block in document.abstract for new in change(block)]
    sections = [_changed(section, change) for section in document.sections]
    return replace(document, abstract=abstract, sections=sections)
