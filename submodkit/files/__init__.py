"""Read files as people really save them, and write files whole. Plugins use these too."""

from submodkit.files._columns import Quantities
from submodkit.files._numbers import parse_number
from submodkit.files._parse import read_table
from submodkit.files._scenario import ScenarioFile
from submodkit.files._table import Table
from submodkit.files._text import read_json
from submodkit.files._write import check_output, csv_text, write_file, write_json

__all__ = [
    "Quantities",
    "ScenarioFile",
    "Table",
    "check_output",
    "csv_text",
    "parse_number",
    "read_json",
    "read_table",
    "write_file",
    "write_json",
]
