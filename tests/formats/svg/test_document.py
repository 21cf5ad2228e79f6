import gzip

import pytest

from jaxbez.formats.svg import text
from jaxbez.formats.svg.quadratics import read_drawing
from tests.formats.svg.drawings import ARCH, NAMESPACES, converted, new_data, svg

ODD = """<?xml version='1.0' encoding='{encoding}' ?>\r
<!DOCTYPE svg PUBLIC "-//W3C//DTD SVG 1.1//EN" "svg11.dtd" [\r
  <!ENTITY ns_svg "http://www.w3.org/2000/svg"> <!ENTITY st0 "fill:red;">\r
]>\r
<!-- {word} <path d="M0 0C1 1 2 2 3 0"/> -->\r
<s:svg xmlns:s="&ns_svg;" xmlns:o="urn:other" viewBox = '0 0 20 20'>\r
\t<s:title>{word} &amp; &#233;</s:title><![CDATA[ <path d="M0 0C1 1 2 2 3 0"/> ]]>\r
\t<s:path id="a>b d='c'" o:d="M0 0C1 1 2 2 3 0" style="&st0;"\r
\t\td = '{data}' ></s:path><o:path d="M0 0C1 1 2 2 3 0"/><s:path/><s:path d=""/>\r
</s:svg>\r
"""


@pytest.mark.parametrize(
    ("mark", "codec", "declared", "word"),
    [
        ("", "utf-8", "UTF-8", "é曲😀"),
        ("\ufeff", "utf-8", "UTF-8", "é曲"),
        ("\ufeff", "utf-16-le", "UTF-16", "é曲😀"),
        ("\ufeff", "utf-16-be", "UTF-16", "é曲"),
        ("\ufeff", "utf-16-le", "UTF-8", "saved by Notepad"),
        ("", "utf-8", "UTF-16", "written from a string"),
        ("", "utf-16-be", "UTF-16BE", "é曲"),
        ("\ufeff", "utf-32-le", "UTF-32", "é曲"),
        ("", "cp1252", "windows-1252", "é€"),
        ("", "shift_jis", "Shift_JIS", "曲線"),
    ],
)
def test_all_but_the_path_data_stays_byte_for_byte(mark, codec, declared, word):
    def document(data):
        return (mark + ODD.format(encoding=declared, word=word, data=data)).encode(codec)

    drawing, result = converted(document(ARCH))
    assert result == document(new_data(ARCH))
    assert (drawing.counts["cubics"], drawing.left, drawing.unread) == (1, [], [])


def test_compressed_documents():
    document = svg(f'<path d="{ARCH}"/>').encode()
    drawing, plain = converted(gzip.compress(document))
    assert plain == converted(document)[1] == gzip.decompress(drawing.to_bytes(True))


def test_entities_work_in_path_data_and_transforms():
    entities = (
        '<!DOCTYPE svg [<!ENTITY c "&m;C2 6 9 2 18 2"><!ENTITY m "M2 18"><!ENTITY t "scale(8)">]>'
    )
    _, result = converted(entities + svg('<path transform="&t;" d="&c;&#10;z"/>'))
    data = new_data(ARCH, 0.01 / 8)
    assert result.decode() == entities + svg(f'<path transform="&t;" d="{data}\nz"/>')


@pytest.mark.parametrize(
    ("doctype", "body"),
    [
        (f"[<!ENTITY p '<path d=\"{ARCH}\"/>'>]", "&p;"),
        (f"[<!ATTLIST path d CDATA '{ARCH}'>]", "<path/>"),
        ("SYSTEM 'absent.dtd'", f'<path d="{ARCH}&more;"/>'),
    ],
)
def test_data_that_is_not_in_its_tag_is_left(doctype, body):
    document = f"<!DOCTYPE svg {doctype}>{svg(body)}"
    drawing, result = converted(document)
    assert result.decode() == document
    assert drawing.left == [(1, "it is written in an entity or a DTD")]


def test_external_entities_are_not_read(tmp_path):
    # Either file would stop the parser if it were read.
    for name in ("part.xml", "more.dtd"):
        (tmp_path / name).write_text("<private")
    part, dtd = (tmp_path / "part.xml").as_uri(), (tmp_path / "more.dtd").as_uri()
    entities = f'<!ENTITY e SYSTEM "{part}"><!ENTITY % p SYSTEM "{dtd}">%p;'
    doctype = f'<!DOCTYPE svg SYSTEM "{dtd}" [{entities}]>'
    drawing, result = converted(doctype + svg(f'<text>&e;</text><path d="{ARCH}"/>'))
    assert result.decode() == doctype + svg(f'<text>&e;</text><path d="{new_data(ARCH)}"/>')
    assert drawing.unread == [f"the external entity {part!r}"]


def test_outside_style_sheets_are_named():
    body = f'<style>@import "b.css";</style><path d="{ARCH}"/>'
    drawing, _ = converted('<?xml-stylesheet href="a.css"?>' + svg(body))
    assert drawing.unread == ["an external style sheet", "an imported style sheet"]


def nested_entities(depth, width):
    inner = "".join(f'<!ENTITY e{i + 1} "{f"&e{i};" * width}">' for i in range(depth))
    return f'<!DOCTYPE svg [<!ENTITY e0 "ha">{inner}]>' + svg(f"<text>&e{depth};</text>")


PATH = f'<path id="u0" d="{ARCH}"/>'
REFUSALS = {
    "expand to more than": nested_entities(10, 10),
    "expand to more": f'<!DOCTYPE svg [<!ENTITY e "{"x" * 10_000}">]>' + svg("&e;" * 10_000),
    "expand to": f'<!DOCTYPE svg [<!ATTLIST g a CDATA "{"x" * 10_000}">]>' + svg("<g/>" * 10_000),
    "entities nest deeper": nested_entities(5000, 1),
    "entities nest": '<!DOCTYPE svg [<!ENTITY a "&b;"><!ENTITY b "&a;">]>' + svg("&a;"),
    "10,000 entities": nested_entities(10_001, 0),
    "elements nest deeper": svg("<g>" * 300 + "</g>" * 300),
    "style sheet nests": svg(f"<style>{'@media x {' * 2000}</style>{PATH}"),
    "in a circle": svg(f'<g id="g">{PATH}<use href="#g" transform="scale(1.0001)"/></g>'),
    "not well-formed XML: mismatched tag: line 1": svg("<g>"),
    "not well-formed XML: no element": "",
    "root element is 'html'": "<html/>",
    "unknown encoding 'runes'": "<?xml version='1.0' encoding='runes'?><svg/>",
    "line 2 is not utf-8": f"<svg {NAMESPACES}>\né</svg>".encode("latin-1"),
    "compressed data is damaged": gzip.compress(svg("").encode())[:-12],
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_refusals_name_their_cause(cause):
    document = REFUSALS[cause]
    with pytest.raises(ValueError, match=cause):
        read_drawing(document.encode() if isinstance(document, str) else document)


def test_unpacking_stops_at_the_limit(monkeypatch):
    monkeypatch.setattr(text, "MAX_DOCUMENT_BYTES", 1 << 20)
    with pytest.raises(ValueError, match="limit of 1 MiB"):
        read_drawing(gzip.compress(svg(" " * (2 << 20)).encode()))


@pytest.mark.parametrize(
    ("root", "tolerance"),
    [
        ("", 0.01),
        ('viewBox="0 0 1 2"', 0.002),
        ('width="4" height="3px"', 0.004),
        ('width="9in"', 0.01),
    ],
)
def test_the_default_tolerance_shrinks_for_small_drawings(root, tolerance):
    assert read_drawing(f"<svg {root}/>".encode()).tolerance == pytest.approx(tolerance)
