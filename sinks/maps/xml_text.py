"""Building XML in which whatever a user named stays text."""

from xml.etree.ElementTree import Element, SubElement

from pipeline.stream.notices import printable

# Beside the control codes, XML 1.0 has no way to write these.
_NONCHARACTERS = {0xFFFE: "\ufffd", 0xFFFF: "\ufffd"}


def add(parent: Element, tag: str, text: object = None, /, **attributes: object) -> Element:
    child = SubElement(parent, tag, {name: legal(value) for name, value in attributes.items()})
    child.text = None if text is None else legal(text)
    return child


def legal(value: object) -> str:
    return printable(str(value)).translate(_NONCHARACTERS)
