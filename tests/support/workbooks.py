"""Writes workbooks with other libraries than the import's own code, as a spreadsheet stores its cells."""

from datetime import date, datetime
from typing import NamedTuple

import openpyxl
import xlwt
from odf import table as odf_table
from odf.opendocument import OpenDocumentSpreadsheet
from odf.text import P

ERROR = "#N/A"


class Tall(NamedTuple):
    """Text in a cell that is merged with those below it."""

    text: str
    rows: int


class Padded(NamedTuple):
    """A number whose format shows leading zeros."""

    number: int
    digits: int


def write_workbook(path, sheets):
    """Write `{sheet: rows}` in the format that the path's ending names."""
    {".xlsx": _xlsx, ".xlsm": _xlsx, ".xls": _xls, ".ods": _ods}[path.suffix](path, sheets)
    return path


def _xlsx(path, sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for r, row in enumerate(rows, 1):
            for c, value in enumerate(row, 1):
                cell = sheet.cell(r, c, value[0] if isinstance(value, Padded | Tall) else value)
                if isinstance(value, Tall):
                    sheet.merge_cells(start_row=r, end_row=r + value.rows - 1, start_column=c, end_column=c)
                if isinstance(value, Padded):
                    cell.number_format = "0" * value.digits
    book.save(path)


def _xls(path, sheets):
    book, styles = xlwt.Workbook(), {}
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for r, row in enumerate(rows):
            for c, value in enumerate(row):
                form = "DD-MM-YY" if isinstance(value, date) else "General"
                if isinstance(value, Padded):
                    value, form = value.number, "0" * value.digits
                if form not in styles:
                    styles[form] = xlwt.easyxf(num_format_str=form)
                if isinstance(value, Tall):
                    sheet.write_merge(r, r + value.rows - 1, c, c, value.text)
                elif value == ERROR:
                    sheet.row(r).set_cell_error(c, "#N/A!")
                elif value is not None:
                    sheet.write(r, c, value, styles[form])
    book.save(path)


def _ods(path, sheets):
    book = OpenDocumentSpreadsheet()
    for name, rows in sheets.items():
        book.spreadsheet.addElement(sheet := odf_table.Table(name=name))
        for row in rows:
            sheet.addElement(line := odf_table.TableRow())
            for value in row:
                line.addElement(_ods_cell(value))
            line.addElement(odf_table.TableCell(numbercolumnsrepeated=16_000))
        sheet.addElement(rest := odf_table.TableRow(numberrowsrepeated=1_000_000))
        rest.addElement(odf_table.TableCell(numbercolumnsrepeated=16_000))
    book.save(str(path))


def _ods_cell(value):
    match value:
        case None:
            return odf_table.TableCell()
        case Padded(number, digits):
            kind, shown = {"valuetype": "float", "value": number}, f"{number:0{digits}}"
        case Tall(shown, rows):
            kind = {"valuetype": "string", "numberrowsspanned": rows}
        case bool():
            kind, shown = {"valuetype": "boolean", "booleanvalue": value}, "SAND" if value else "FALSK"
        case int() | float():
            kind, shown = {"valuetype": "float", "value": value}, f"{value:,.0f}"
        case datetime() | date():
            kind, shown = {"valuetype": "date", "datevalue": value.isoformat()}, f"{value:%m/%d/%y}"
        case _:
            kind, shown = {"valuetype": "string"}, value
    cell = odf_table.TableCell(**kind)
    cell.addElement(P(text=shown))
    return cell
