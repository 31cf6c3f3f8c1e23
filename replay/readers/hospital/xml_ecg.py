"""Parse an ECG in XML safely, and hand it to the reader for its root element."""

import io
import re
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from replay.readers.common.file_source import FileSource
from replay.readers.common.options import ReadOptions
from replay.readers.hospital.aecg import open_aecg
from replay.readers.hospital.muse import open_muse
from replay.readers.text.decoding import TextFile
from streamer.errors import InputError

_DEEPEST_NESTING = 100
_READERS = {"RestingECG": open_muse, "AnnotatedECG": open_aecg}
# Carts write names and diagnoses as they were typed.
_NOT_XML = re.compile(r"[\0-\x08\x0b\x0c\x0e-\x1f]|&(?!#?\w+;)")


def open_xml(path: Path, options: ReadOptions) -> FileSource:
    # Decoded here, since the declared encoding is often wrong or unknown, and only ASCII is needed.
    with TextFile.at(path).text() as file:
        root = _parse(_NOT_XML.sub("", file.read()).lstrip())
    return _READERS[root.tag](root, options)


def _parse(text: str) -> Element:
    """The root, with every tag stripped of its namespace."""
    depth = 0
    try:
        for event, element in iterparse(io.StringIO(text), ("start", "end")):
            element.tag = element.tag.rpartition("}")[2]
            if not depth and element.tag not in _READERS:
                raise InputError("it is XML, but neither GE MUSE nor HL7 aECG; export one of those")
            depth += 1 if event == "start" else -1
            if depth > _DEEPEST_NESTING:
                raise InputError(f"it is nested over {_DEEPEST_NESTING} deep, which is the limit")
    except DefusedXmlException as error:
        raise InputError("it defines XML entities, which are not safe to expand") from error
    except ParseError as error:
        line = error.position[0]
        raise InputError(
            f"its XML is truncated or damaged on line {line}; copy it again"
        ) from error
    return element
