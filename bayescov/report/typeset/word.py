"""Tables as Word documents."""

import io
import re
from collections.abc import Sequence
from typing import Any

from bayescov.errors import InputError
from bayescov.report.typeset.symbols import GREEK, Symbol


def word_table(
    caption: str, lines: Sequence[Sequence[str | Symbol]], notes: Sequence[str], label_columns: int
) -> bytes:
    try:
        import docx
    except ImportError:
        raise InputError("Word output needs python-docx. Run: pip install 'bayescov[word]'") from None
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.oxml.ns import qn
    from docx.shared import Pt

    document = docx.Document()
    heading = document.add_paragraph()
    heading.paragraph_format.keep_with_next = True
    _add(heading, caption, Pt(10))
    # This style has a rule above and below the heading and one at the foot, as journals print tables.
    table = document.add_table(len(lines), len(lines[0]), style="Light Shading")
    look = table._tbl.tblPr.find(qn("w:tblLook"))
    look.attrib.update({qn("w:firstColumn"): "0", qn("w:noHBand"): "1"})
    for row, line in zip(table.rows, lines, strict=True):
        for column, (place, cell) in enumerate(zip(row.cells, line, strict=True)):
            paragraph = place.paragraphs[0]
            paragraph.alignment = WD_ALIGN_PARAGRAPH.LEFT if column < label_columns else WD_ALIGN_PARAGRAPH.RIGHT
            _add(paragraph, cell, Pt(9))
    for note in notes:
        paragraph = document.add_paragraph()
        paragraph.paragraph_format.space_after = Pt(0)
        _add(paragraph, note, Pt(8))
    content = io.BytesIO()
    document.save(content)
    return content.getvalue()


def _add(paragraph: Any, cell: str | Symbol, size: int) -> None:
    if isinstance(cell, Symbol) and cell.parts:
        letter, subscript = cell.parts
        paragraph.add_run(GREEK.get(letter, letter)).italic = True
        paragraph.add_run(subscript).font.subscript = True
    else:
        # XML cannot hold control characters.
        paragraph.add_run(re.sub(r"[\x00-\x1f]", " ", cell.word if isinstance(cell, Symbol) else cell))
    for run in paragraph.runs:
        run.font.size = size
