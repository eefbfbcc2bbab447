"""Write a small table as each kind of workbook and statistical file."""

import struct
import zipfile
from xml.sax.saxutils import escape

import openpyxl
import pyreadstat
import xlwt

ERRORS = {"#NULL!": 0, "#DIV/0!": 7, "#REF!": 23, "#N/A": 42}


def xlsx(path, rows, merged):
    book = openpyxl.Workbook()
    book.active.title = "Notes"
    sheet = book.create_sheet("Data")
    for row in rows:
        sheet.append(row)
    for top, bottom, left, right in merged:
        sheet.merge_cells(start_row=top + 1, end_row=bottom + 1, start_column=left + 1, end_column=right + 1)
    book.save(path)


def xls(path, rows, merged):
    book = xlwt.Workbook()
    book.add_sheet("Notes")
    sheet = book.add_sheet("Data", cell_overwrite_ok=True)
    for r, row in enumerate(rows):
        for c, cell in enumerate(row):
            if cell in ERRORS:
                sheet.row(r).set_cell_error(c, ERRORS[cell])
            elif cell is not None:
                sheet.write(r, c, cell)
    for top, bottom, left, right in merged:
        sheet.write_merge(top, bottom, left, right, rows[top][left])
    book.save(str(path))


def ods(path, rows, merged):
    "As LibreOffice writes one, with empty rows as a single repeated row."
    spans = {
        (t, left): f' table:number-rows-spanned="{b - t + 1}" table:number-columns-spanned="{r - left + 1}"'
        for t, b, left, r in merged
    }

    def cell(value, span):
        if value is None:
            return "<table:table-cell/>"
        if value in ERRORS:
            kind = (
                'table:formula="of:=1/0" office:value-type="string" office:string-value="" calcext:value-type="error"'
            )
        else:
            kind = (
                'office:value-type="string"'
                if isinstance(value, str)
                else f'office:value-type="float" office:value="{value}"'
            )
        return f"<table:table-cell {kind}{span}><text:p>{escape(str(value))}</text:p></table:table-cell>"

    lines = ["".join(cell(value, spans.get((r, c), "")) for c, value in enumerate(row)) for r, row in enumerate(rows)]
    body = "".join(f"<table:table-row>{line or '<table:table-cell/>'}</table:table-row>" for line in lines)
    empty = "<table:table-row><table:table-cell/></table:table-row>"
    body = body.replace(2 * empty, empty.replace("-row>", '-row table:number-rows-repeated="2">', 1))
    names = " ".join(f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text"))
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:document-content {names} xmlns:calcext="urn:calcext"><office:body><office:spreadsheet>'
            f'<table:table table:name="Notes">{empty}</table:table><table:table table:name="Data">{body}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )


def xlsb(path, rows, merged):
    "The fewest records that make a binary workbook."

    def number(n):
        return bytes([n]) if n < 128 else bytes([n % 128 + 128]) + number(n // 128)

    def record(kind, data=b""):
        return number(kind) + number(len(data)) + data

    def text(value):
        return struct.pack("<I", len(value)) + value.encode("utf-16-le")

    def sheet(rows, merged):
        data = record(129) + record(148, struct.pack("<4I", 0, max(len(rows) - 1, 0), 0, 9)) + record(145)
        for r, row in enumerate(rows):
            data += record(0, struct.pack("<I", r) + bytes(13))
            for c, value in enumerate(row):
                if value in ERRORS:
                    data += record(3, struct.pack("<IIB", c, 0, ERRORS[value]))
                elif isinstance(value, str):
                    data += record(6, struct.pack("<II", c, 0) + text(value))
                elif value is not None:
                    data += record(5, struct.pack("<IId", c, 0, value))
        return data + record(146) + b"".join(record(176, struct.pack("<4I", *one)) for one in merged) + record(130)

    sheets = {"Notes": sheet([], []), "Data": sheet(rows, merged)}
    index = b"".join(
        record(156, struct.pack("<II", 0, k) + text(f"rId{k}") + text(name)) for k, name in enumerate(sheets, 1)
    )
    kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships/worksheet"
    links = "".join(f'<Relationship Id="rId{k}" Type="{kind}" Target="worksheets/sheet{k}.bin"/>' for k in (1, 2))
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(
            "xl/workbook.bin", record(131) + record(143) + index + record(144) + record(157, bytes(26)) + record(132)
        )
        archive.writestr("xl/_rels/workbook.bin.rels", f"<Relationships>{links}</Relationships>")
        for k, data in enumerate(sheets.values(), 1):
            archive.writestr(f"xl/worksheets/sheet{k}.bin", data)


WORKBOOKS = {"xlsx": xlsx, "xls": xls, "xlsb": xlsb, "ods": ods}


def statistical(path, frame, labels=None, **options):
    "A Stata, SPSS or SAS transport file, by the path's ending."
    ending = path.suffix[1:]
    write = getattr(pyreadstat, "write_" + {"xpt": "xport", "zsav": "sav"}.get(ending, ending))
    options |= {"variable_value_labels": labels} if labels else {}
    write(frame, str(path), **options, **({"compress": True} if ending == "zsav" else {}))
    return path
