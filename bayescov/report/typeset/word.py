"""Tables as Word documents, as journals print them: three rules, no shading, and no interval broken."""

import io
import re
from collections.abc import Iterable, Sequence
from typing import Any

from bayescov.errors import InputError
from bayescov.report.typeset.layout import Lines, Page, Part, arrange, character_width, median_and_interval
from bayescov.report.typeset.symbols import GREEK, Span, spans_of

# In points: the page, a line that fits both A4 and Letter, and a cell's margin on each side.
_LETTER_WIDTH, _LINE, _MARGIN = 612, 450, 4
# A digit of Times is half the type size wide, but without Times a reader gets DejaVu, which is a quarter wider.
_PAGE = Page({size: (_LINE - 2 * _MARGIN) / (0.61 * size) for size in (10, 9, 8)}, 1.7, character_width)
# Word's schema requires a cell's borders to come before these elements in its properties.
_AFTER_BORDERS = ("w:shd", "w:noWrap", "w:tcMar", "w:vAlign")


def word_table(caption: str, lines: Lines, notes: Sequence[Sequence[Span]], label_columns: int) -> bytes:
    try:
        import docx
    except ImportError:
        raise InputError("Word output needs python-docx. Run: pip install 'bayescov[word]'") from None
    from docx.shared import Pt

    document = docx.Document()
    document.core_properties.author = document.core_properties.comments = ""
    section, normal = document.sections[0], document.styles["Normal"]
    section.left_margin = section.right_margin = Pt((_LETTER_WIDTH - _LINE) / 2)
    normal.font.name, normal.paragraph_format.line_spacing = "Times New Roman", 1.0
    for number, part in enumerate(arrange(lines, label_columns, _PAGE)):
        heading = document.add_paragraph()
        _write(heading, [Span("text", "Continued." if number else caption)], 10, before=12 * bool(number), after=4)
        heading.paragraph_format.keep_with_next = True
        _add_table(document, part)
    for number, note in enumerate(notes):
        _write(document.add_paragraph(), note, 8, before=1 if number else 4, after=0)
    content = io.BytesIO()
    document.save(content)
    return content.getvalue()


def _add_table(document: Any, part: Part) -> None:
    from docx.enum.table import WD_CELL_VERTICAL_ALIGNMENT
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.shared import Pt

    table = document.add_table(len(part.lines), len(part.shares))
    table.autofit = False
    margins = _element("tblCellMar", [_element(side, w=20 * _MARGIN, type="dxa") for side in ("left", "right")])
    table._tbl.tblPr.insert_element_before(margins, "w:tblLook")
    # The table takes the whole line, as its caption and notes do.
    widths = part.shares / part.shares.sum() * (_LINE - 2 * _MARGIN * len(part.shares)) + 2 * _MARGIN
    for column, width in zip(table.columns, widths, strict=True):
        column.width = Pt(width)
    for number, (row, line) in enumerate(zip(table.rows, part.lines, strict=True)):
        row._tr.get_or_add_trPr().extend(map(_element, ["cantSplit"] if number else ["cantSplit", "tblHeader"]))
        # In eighths of a point.
        rules = {"top": 8, "bottom": 4} if number == 0 else {"bottom": 8} if number == len(part.lines) - 1 else {}
        for column, (place, cell) in enumerate(zip(row.cells, line, strict=True)):
            place.width = Pt(widths[column])
            if rules:
                borders = [_element(side, val="single", sz=size, color="000000") for side, size in rules.items()]
                place._tc.get_or_add_tcPr().insert_element_before(_element("tcBorders", borders), *_AFTER_BORDERS)
            if number == 0:
                place.vertical_alignment = WD_CELL_VERTICAL_ALIGNMENT.BOTTOM
            paragraph, spans = place.paragraphs[0], spans_of(cell)
            paragraph.alignment = WD_ALIGN_PARAGRAPH.LEFT if column < part.label_columns else WD_ALIGN_PARAGRAPH.RIGHT
            if number and column >= part.label_columns and (estimate := median_and_interval(cell)):
                spans = [Span("text", text.replace(" ", "\N{NO-BREAK SPACE}")) for text in estimate]
                _write(paragraph, spans[:1], part.size)
                paragraph.runs[-1].text += "\n" if part.stacked else " "
                spans = spans[1:]
            _write(paragraph, spans, part.size)


def _element(tag: str, children: Iterable[Any] = (), **attributes: object) -> Any:
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn

    element = OxmlElement(f"w:{tag}", {qn(f"w:{name}"): str(value) for name, value in attributes.items()})
    element.extend(children)
    return element


def _write(paragraph: Any, spans: Iterable[Span], size: int, before: float = 1.5, after: float = 1.5) -> None:
    from docx.shared import Pt

    paragraph.paragraph_format.space_before, paragraph.paragraph_format.space_after = Pt(before), Pt(after)
    for kind, text, subscript in spans:
        # XML cannot hold control characters.
        run = paragraph.add_run(GREEK.get(text, text) if kind == "letter" else re.sub(r"[\x00-\x1f]", " ", text))
        if kind == "letter":
            run.italic = True
        elif kind == "code":
            run.font.name = "Courier New"
        if subscript:
            paragraph.add_run(subscript).font.subscript = True
    for run in paragraph.runs:
        run.font.size = Pt(size)
