"""The formats that we can tell, and for each its reader or the way to convert it.

Every reader asks `identify` first. Only a file that matches nothing here is taken for
plain rows, whose meaning is then guessed.
"""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from pymanopt_psd._arrays import Matrix
from pymanopt_psd.io.edges import Edges
from pymanopt_psd.io.readers import (
    arrays,
    dimacs,
    konect,
    markup,
    matrix_market,
    metis,
    pajek,
    workbooks,
)
from pymanopt_psd.io.rows import Rows
from pymanopt_psd.io.source import Source

_HEAD = 2**20
_COMPRESSED = re.compile(r"\.(gz|bz2|xz|zst)$")


@dataclass(frozen=True)
class Format:
    """A kind of file.

    Attributes:
        title: What a message calls such a file.
        signature: A pattern for the start of the file.
        advice: What to do with the file where it cannot be read.
        extensions: The names that mark it if no signature matches.
        confirm: A closer look, where a signature or an extension is not enough.
            It is told whether the file has one of the extensions.
        edges: Reads it as a graph.
        matrix: Reads it as a dense or sparse matrix.
        rows: Reads it as rows of cells, whose meaning is guessed as for text.
    """

    title: str
    signature: bytes | None
    advice: str = "only maxcut and read_graph take it"
    extensions: tuple[str, ...] = ()
    confirm: Callable[[Source, bool], bool] = lambda source, named: True
    edges: Callable[[Source], Edges] | None = None
    matrix: Callable[[Source], Matrix] | None = None
    rows: Callable[[Source], Rows] | None = None

    def refusal(self, source: Source) -> ValueError:
        """The exception to raise if the file cannot be read for what is wanted."""
        return source.error(f"this is {self.title}; {self.advice}.")


def _line(pattern: bytes, within: int = 100) -> bytes:
    """A signature that starts one of the first lines."""
    return rb"(?:.*\n){0,%d}?[ \t]*(?:%b)" % (within, pattern)


def _zipped(member: str, mark: bytes = b"") -> Callable[[Source, bool], bool]:
    """A test for a zip archive with a member of some name, with a mark near its top."""

    def confirm(source: Source, named: bool) -> bool:
        with suppress(Exception):  # A damaged archive is for its reader to report.
            archive = zipfile.ZipFile(io.BytesIO(source.content))
            for name in filter(re.compile(member).fullmatch, archive.namelist()):
                return mark in archive.open(name).read(2**12)
        return False

    return confirm


_ZIP = rb"PK\x03\x04"
_COUNTS = rb"(?:[ \t]*(?:%.*)?\n){0,1000}[ \t]*\d+[ \t]+\d+[ \t\d]*\n"
_FOR_MATRICES = "only graphs and tables are read from it"
_AS_XLSX = "save it as an Excel Workbook (.xlsx) or as CSV"
_AS_CSV = "save it as CSV"
_AS_EDGES = "save it as an edge list, as networkx.write_weighted_edgelist does"
_AS_EITHER = "save a table as CSV, or a graph as an edge list"
_BY_R = "save it with R's write.csv"
_UNPACK = "unpack it, and give the file that holds the data"


def _by_pandas(reader: str) -> str:
    return f"convert it with pandas.{reader}(path).to_csv('table.csv')"


def _by_networkx(reader: str) -> str:
    return f"load it with networkx.{reader} and save it with write_weighted_edgelist"


# fmt: off
MATRIX_MARKET = Format(
    "a Matrix Market file", _line(rb"%+MatrixMarket"), _FOR_MATRICES,
    edges=matrix_market.read_mtx_edges, matrix=matrix_market.read_mtx_matrix,
)
DIMACS = Format(
    "a DIMACS graph",
    _line(rb"p[ \t]+(edges?|col|clq|sp|max|cut)[ \t]+\S+[ \t]+\S", 20_000),
    edges=dimacs.read_dimacs,
)
KONECT = Format(
    "a KONECT network", _line(rb"% *(sym|asym|bip)([ \t]+[a-z]+)?[ \t]*\n", 10),
    edges=konect.read_konect,
)
METIS = Format(
    "a METIS graph", _COUNTS,
    extensions=(".graph", ".metis", ".chaco"), confirm=metis.is_metis,
    edges=metis.read_metis,
)
SDPA = Format(
    "an SDPA file", _line(rb"\d+[ \t]*=[ \t]*mDIM"),
    "it is for the sdpa command or read_sdpa", (".dat-s",),
)

BINARY_FORMATS = (
    Format("a NumPy array", rb"\x93NUMPY", _FOR_MATRICES, matrix=arrays.read_npy),
    Format("an .npz file", _ZIP, _FOR_MATRICES, confirm=_zipped(r".*\.npy"),
           matrix=arrays.read_npz),
    Format("a Strict Open XML workbook", _ZIP,
           "save it as an ordinary Excel Workbook (.xlsx) or as CSV",
           confirm=_zipped(r"xl/workbook\.xml", b"purl.oclc.org/ooxml/spreadsheetml")),
    Format("an .xlsb workbook", _ZIP, _AS_XLSX, confirm=_zipped(r"xl/workbook\.bin")),
    Format("an OpenDocument file", _ZIP, _AS_XLSX,
           confirm=_zipped("mimetype", b"opendocument")),
    Format("a workbook or a zip archive", _ZIP, _FOR_MATRICES,
           rows=workbooks.workbook_rows),
    Format("an .xls or password-protected workbook", rb"\xd0\xcf\x11\xe0", _AS_XLSX),
    # MATLAB starts with free text, and then gives the version and the byte order.
    Format("a MATLAB 7.3 file", rb"MATLAB 7\.3 MAT|.{124}(\0\x02IM|\x02\0MI)",
           "save it with the option -v7"),
    Format("a MATLAB file",  # Version 4 starts with a type, sizes and a name.
           rb"MATLAB 5\.0 MAT|.{124}(\0\x01IM|\x01\0MI)|"
           rb"[\0-\x34]\0\0\0.{8}[\0\1]\0\0\0[\2-\x40]\0\0\0[A-Za-z]|"
           rb"\0\0[\3\4].{9}\0\0\0[\0\1]\0\0\0[\2-\x40][A-Za-z]",
           _FOR_MATRICES, matrix=arrays.read_mat),
    Format("a Python pickle", rb"\x80[\2-\5]",
           f"loading one can run code, so {_AS_EITHER}"),
    Format("an HDF5 file", rb"\x89HDF", "save the matrix as .npy or CSV"),
    Format("a NetCDF file", rb"CDF[\1\2\5]", "save the matrix as .npy or CSV"),
    Format("a Parquet file", rb"PAR1\x15", _by_pandas("read_parquet")),
    Format("a Feather or Arrow file", rb"ARROW1\0|FEA1\0", _by_pandas("read_feather")),
    Format("an ORC file", rb"ORC.{0,99}\0", _by_pandas("read_orc")),
    Format("a Stata data set", rb"<stata_dta>|[\x68-\x73][\1\2]\x01",
           _by_pandas("read_stata")),
    Format("an SPSS data set", rb"\$FL[23]@", _by_pandas("read_spss")),
    Format("a SAS data set", rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}",
           _by_pandas("read_sas")),
    Format("an R data file", rb"RD[ABX][23]\n|X\n\0\0\0", _BY_R),
    Format("an SQLite database", rb"SQLite format 3\0", "export the table as CSV"),
    Format("a tar archive", rb".{257}ustar(\0|  \0)", _UNPACK),
    Format("a 7z or RAR archive", rb"7z\xbc\xaf|Rar!\x1a", _UNPACK),
    Format("a PDF document", rb"%PDF-", _AS_EITHER),
    Format("a picture", rb"\x89PNG|\xff\xd8\xff", _AS_EITHER),
)

TEXT_FORMATS = (
    MATRIX_MARKET,
    DIMACS,
    KONECT,
    Format("a Pajek network", _line(rb"\*vertices[ \t]+\d", 1000),
           edges=pajek.read_pajek),
    Format("a GraphML file", rb"(?=<)[\s\S]{0,9999}?<graphml\b",
           edges=markup.read_graphml),
    Format("a GEXF file", rb"(?=<)[\s\S]{0,9999}?<gexf\b", _by_networkx("read_gexf")),
    Format("XML or HTML", rb"<(\?xml|!doctype|!--|html|table)", _AS_EITHER),
    Format("a Graphviz DOT file",
           _line(rb'(strict +)?(di)?graph( +(\w+|".*"))?\s*\{'), _AS_EDGES, (".gv",)),
    Format("a GML file",
           _line(rb'(\w+ +"[^"\n]*" +)?graph\s*\[\s*(\w+[\s\[]|[#\]])', 1000),
           edges=markup.read_gml),
    Format("JSON or a Python literal",
           rb"""(array\()?[\[{]\s*[\[{("']|"""
           rb"[(\[][^()\[\]\n,]*,[^()\[\]\n]*[)\]],?\n(?=[ \t]*[(\[]|\Z)",
           _AS_EITHER),
    Format("a NetworkX adjacency list", rb"#.*\n# GMT .*\n#",
           _by_networkx("read_adjlist or read_multiline_adjlist"), (".adjlist",)),
    Format("a graph6 or sparse6 file", rb">>((di)?graph|sparse)6<<",
           _by_networkx("read_graph6 or read_sparse6"), (".g6", ".s6")),
    Format("a LEDA graph", _line(rb"LEDA\.GRAPH"), _by_networkx("read_leda")),
    Format("a drawing of a graph", "╙|╟".encode(), _AS_EDGES),
    Format("a UCINET DL file", rb"dl[\s,]+(n|nr|nm)[ \t]*=", _AS_EDGES),
    Format("a GDF graph", rb"nodedef>", _AS_EDGES),
    Format("a DGS graph", rb"DGS00\d\n", _AS_EDGES),
    Format("a Tulip graph", rb"\(tlp\b", _AS_EDGES),
    Format("a TGF or LGL graph", None, _AS_EDGES, (".tgf", ".lgl")),
    Format("a TSPLIB or SteinLib problem",
           _line(rb"(NODE_COORD|EDGE_WEIGHT|EDGE_DATA)_SECTION|33D32945 STP"),
           _AS_EDGES),
    Format("a pose graph", _line(rb"(VERTEX|EDGE)_SE(2|3:QUAT)[ \t]+\d"),
           "only poses and read_g2o take it"),
    Format("a QUBO", _line(rb"p[ \t]+qubo[ \t]", 20_000),
           "that is another problem, so convert it to a graph to cut"),
    Format("a DIMACS formula", _line(rb"p[ \t]+w?cnf[ \t]", 20_000),
           "that is another problem, so convert it to a graph to cut"),
    Format("a Harwell-Boeing matrix",
           _line(rb"[rcpi][suhzr][ae]( +\d+){3,4} *\n *\(", 3),
           "convert it with scipy.io.hb_read and mmwrite"),
    Format("Octave's text for a sparse matrix or several variables",
           _line(rb"# type: sparse|# name: .*\n# type: [\s\S]*?\n# name: ", 5),
           "save it with Octave's option -v7"),
    Format("an ARFF data set", _line(rb"@relation[ \t]", 1000),
           "load it with scipy.io.arff.loadarff and save it as CSV"),
    Format("LaTeX", _line(rb"\\(documentclass|begin\{)"), _AS_EITHER),
    Format("a table with rules, as Stata prints it", _line(rb"-{3,}\+-{3,}\s"),
           "save the matrix itself as CSV or .xlsx, as Stata's putexcel does"),
    Format("a matrix as R prints it", _line(rb"\[,1\]\s"), _BY_R),
    Format("a Markdown table", _line(rb"\|.*\n[ \t]*\|[ :]*--"), _AS_CSV),
    Format("a table of correlations and their significance, as SPSS prints it",
           _line(rb"\S.{0,200}Correlation.*\n.{0,200}Sig\. \([12]-tailed\)"),
           "keep only the rows of correlations, and save them as CSV"),
    SDPA,
    METIS,
    Format("a Matrix Market file with no banner",
           _COUNTS,
           "start it with a line such as '%%MatrixMarket matrix coordinate real "
           "general', or pass --separator space if the first row is data",
           (".mtx",), matrix_market.lacks_banner),
)
# fmt: on


def identify(source: Source) -> Format | None:
    """The format of a file, by its signature or failing that its extension."""
    for format in BINARY_FORMATS:
        if _matches(format, source.content, re.DOTALL) and format.confirm(
            source, False
        ):
            return format

    start = first.start() if (first := re.search(rb"\S", source.text)) else 0
    head = source.text[start : start + _HEAD]
    name = _COMPRESSED.sub("", str(source.path).lower())
    signed = [f for f in TEXT_FORMATS if _matches(f, head, re.IGNORECASE)]
    named = [f for f in TEXT_FORMATS if name.endswith(f.extensions)]
    for format in dict.fromkeys(signed + named):
        # To state a separator is to say that the file is rows, however it looks.
        is_wanted = format.edges or source.separator is None
        if is_wanted and format.confirm(source, format in named):
            return format
    return None


def _matches(format: Format, head: bytes, flags: int) -> bool:
    return bool(format.signature and re.match(format.signature, head, flags))
