"""Make Matplotlib's SVG small enough to keep under version control, and fit to put in a page.

Coordinates are rounded to a tenth of a point, and each style and definition is stated once. Names
follow from the figure's name or from what they stand for, so that figures can share a page.
"""

import re
import zlib
from collections.abc import Iterator
from xml.etree.ElementTree import Element, SubElement, fromstring, tostring

SHOWN, OPTIONAL, KEY = "shown ", "optional ", "key"
"""The ids of the groups that a page's script acts on. The first two are followed by a label."""
_NAMESPACES = re.compile(r' xmlns(:\w+)?="[^"]*"')
_GEOMETRY = ("d", "x", "y", "width", "height", "transform")
_DECIMAL = re.compile(r"-?\d+\.\d+")
_NO_ROTATION = re.compile(r"rotate\(-?0( [^)]*)?\)")
_FONTS = re.compile("'DejaVu Sans'[^;]*")


def compacted(source: str, name: str) -> tuple[str, str]:
    """The figure as a file, and as an element of a page. Only the second has optional series."""
    body = re.sub(r"<metadata>.*</metadata>", "", source[source.index("<svg") :], flags=re.DOTALL)
    tag, _, rest = body.partition(">")
    drawn = fromstring(_NAMESPACES.sub("", tag) + ">" + rest.replace(' xlink:href="', ' href="'))
    page = _rebuilt(drawn, name, for_page=True)
    file = _rebuilt(drawn, name, for_page=False)
    file.set("xmlns", "http://www.w3.org/2000/svg")
    return tostring(file, encoding="unicode") + "\n", tostring(page, encoding="unicode")


def _rebuilt(drawn: Element, name: str, for_page: bool) -> Element:
    defined = {each.get("id", ""): each for defs in drawn.iter("defs") for each in defs}
    size = {key: _rounded(drawn.attrib[key]) for key in ("width", "height", "viewBox")}
    root = Element("svg", size | {"stroke-linejoin": "round"})
    sheet, definitions = SubElement(root, "style"), SubElement(root, "defs")
    styles: dict[str, str] = {}
    ids: dict[str, str] = {}

    def reference(old: str) -> str:
        if old not in ids:
            ids[old] = f"{_digest(name)}-{len(ids)}"
            (definition,) = copied(defined[old])
            definition.set("id", ids[old])
            definitions.append(definition)
        return f"#{ids[old]}"

    def copied(element: Element) -> Iterator[Element]:
        """An element in its short form. A group that only has a name gives up its children."""
        group, new = element.get("id", ""), Element(element.tag)
        if element.tag == "defs" or (group.startswith(OPTIONAL) and not for_page):
            return
        for key, value in element.items():
            if key in _GEOMETRY and (value := _NO_ROTATION.sub("", _rounded(value)).strip()):
                new.set(key, value)
            elif key == "style":
                style = re.sub(r"([:;]) ", r"\1", _FONTS.sub("'DejaVu Sans',sans-serif", value))
                new.set("class", styles.setdefault(style, _digest(style)))
            elif key in ("href", "clip-path"):
                new.set(key, re.sub(r"#(\w+)", lambda found: reference(found[1]), value))
            elif key not in ("id", *_GEOMETRY):
                new.set(key, value)
        if for_page and group.startswith((SHOWN, OPTIONAL)):
            new.set("data-series", group.partition(" ")[2])
            new.set("display", "none" if group.startswith(OPTIONAL) else "inline")
        elif for_page and group == KEY:
            new.set("data-key", "")
        new.text = element.text if element.tag == "text" else None
        new.tail = "\n"
        new.extend(each for child in element for each in copied(child))
        yield from new if new.tag == "g" and not new.attrib else [new]

    root.extend([each for child in drawn for each in copied(child)])
    sheet.text = "".join(f".{name}{{{style}}}\n" for style, name in styles.items())
    return root


def _rounded(numbers: str) -> str:
    """Shorten the numbers in an attribute, and drop the spaces around a path's commands."""
    short = _DECIMAL.sub(lambda found: f"{round(float(found[0]), 1) + 0.0:g}", numbers)
    return re.sub(r"\s*([MLCQz])\s+", r"\1", short)


def _digest(text: str) -> str:
    return f"s{zlib.crc32(text.encode()):x}"
