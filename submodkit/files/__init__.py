"""Read tables, numbers and scenario files, and write files safely.

The readers accept files as spreadsheets and other programs really save them, with any common
encoding, delimiter or decimal mark. The writers never leave a half-written file behind. The
built-in commands use these functions, and your own plugins can use them too.
"""

from submodkit.files._csv import csv_text
from submodkit.files._export import table_format, write_table
from submodkit.files._numbers import parse_number
from submodkit.files._quantities import Quantities
from submodkit.files._read import read_table
from submodkit.files._scenario import ScenarioFile
from submodkit.files._table import Table
from submodkit.files._text import read_json
from submodkit.files._write import check_output, write_file, write_json, write_together

__all__ = [
    "Quantities",
    "ScenarioFile",
    "Table",
    "check_output",
    "csv_text",
    "parse_number",
    "read_json",
    "read_table",
    "table_format",
    "write_file",
    "write_json",
    "write_table",
    "write_together",
]
