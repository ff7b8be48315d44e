"""Workbooks that are sound, but that their readers do not take: Strict Open XML, and Windows paths."""

import io
from zipfile import ZipFile

_STRICT = b"http://purl.oclc.org/ooxml/"
_USUAL = b"http://schemas.openxmlformats.org/"
# The two flavours of Open XML say the same of cells, under other namespaces.
_NAMESPACES = {
    b"spreadsheetml/main": b"spreadsheetml/2006/main",
    b"officeDocument/relationships": b"officeDocument/2006/relationships",
    b"officeDocument/extendedProperties": b"officeDocument/2006/extended-properties",
    b"officeDocument/docPropsVTypes": b"officeDocument/2006/docPropsVTypes",
    b"drawingml/main": b"drawingml/2006/main",
}


def needs_repair(archive: ZipFile) -> bool:
    names = archive.namelist()
    if any("\\" in name for name in names):
        return True
    return "xl/workbook.xml" in names and _STRICT in archive.read("xl/workbook.xml")


def repaired(archive: ZipFile) -> io.BytesIO:
    """A copy in memory, with forward slashes and the usual namespaces."""
    stream = io.BytesIO()
    with ZipFile(stream, "w") as copy:
        for name in dict.fromkeys(archive.namelist()):
            data = archive.read(name)
            if name.endswith((".xml", ".rels")):
                for strict, usual in _NAMESPACES.items():
                    data = data.replace(_STRICT + strict, _USUAL + usual)
            copy.writestr(name.replace("\\", "/"), data)
    return stream
