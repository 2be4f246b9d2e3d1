import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fbsflow import safexml
from fbsflow.errors import InputError

LONG = b"x" * 3_100_000


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "iso-8859-1"])
@pytest.mark.parametrize("before", ["", f"<!--{'x' * 5000}-->"], ids=["first", "after a comment"])
@pytest.mark.parametrize("doctype", ['<!DOCTYPE a [<!ENTITY e "x">]>', '<!DOCTYPE a SYSTEM "a.dtd">'])
def test_a_doctype_is_refused_in_any_encoding(encoding, before, doctype):
    declared = encoding.removesuffix("-sig").removesuffix("-be")
    data = f'<?xml version="1.0" encoding="{declared}"?>{before}{doctype}<a>&e;</a>'.encode(encoding)
    with pytest.raises(InputError, match="DOCTYPE"):
        safexml.parse(data)
    with pytest.raises(InputError, match="DOCTYPE"):
        safexml.parse(data + LONG, meanwhile=len)
    assert safexml.beginning(data) is None


@pytest.mark.parametrize("meanwhile", [None, len])
@pytest.mark.parametrize("text", [b"", LONG], ids=["short", "long"])
def test_the_limit_on_depth_holds_with_long_texts_too(text, meanwhile):
    def nested(depth):
        return safexml.parse(b"<a>" * depth + text + b"</a>" * depth, long_texts=True, meanwhile=meanwhile)

    assert nested(256).tag == "a"
    for depth in (257, 5000):
        with pytest.raises(InputError, match="nested over 256"):
            nested(depth)


def test_a_text_over_10_mb_must_be_asked_for():
    data = b"<a>" + LONG * 4 + b"</a>"
    assert len(safexml.parse(data, long_texts=True).text) == len(LONG) * 4
    with pytest.raises(InputError, match="too long"):
        safexml.parse(data)


def test_too_many_tags_are_refused_before_a_tree_is_built():
    with pytest.raises(InputError, match="over 2,000,000 tags"):
        safexml.parse(b"<a>" + b"<b/>" * 2_000_000)


@pytest.mark.parametrize("encoding", ["UTF-7", "JAVA", "nope"])
@pytest.mark.parametrize("gap", [1, 500])
def test_an_encoding_that_could_hide_tags_is_refused(encoding, gap):
    with pytest.raises(InputError, match="encoding that is not supported"):
        safexml.parse(f'<?xml version="1.0"{" " * gap}encoding="{encoding}"?><a/>'.encode())


@pytest.mark.parametrize(
    "data",
    [
        "<a>æ<!-- -->ø<?p?>å</a>".encode(),
        '\r\n <?xml version="1.0" encoding="iso-8859-1"?><a>æøå</a>'.encode("latin-1"),
        '<?xml version="1.0" encoding="utf-16"?><a>æøå</a>'.encode(),
        '<?xml version="1.0" encoding="utf-8"?><a>æøå</a>'.encode("utf-16"),
    ],
)
def test_text_is_read_whole_from_what_other_programs_write(data):
    assert safexml.parse(data).text == "æøå"


@pytest.mark.parametrize(
    ("data", "why"),
    [
        (b" \n", "is empty"),
        (b"%PDF Mette", "it is not XML"),
        (b"<a>\n<Mette>", "line 2: it ends before"),
        (b"<a><Mette></b></a>", "does not match"),
        (b"<a>Mette \xe6</a>", "not UTF-8"),
        (b"<a>&Mette;</a>", "undeclared entity"),
    ],
)
def test_an_error_names_the_cause_and_quotes_nothing(data, why):
    with pytest.raises(safexml.NotWellFormedError, match=why) as raised:
        safexml.parse(data)
    assert "Mette" not in str(raised.value)


_PIECES = [
    b"<a>",
    b"</a>",
    b"<b c='1'/>",
    b"<?xml version='1.0'",
    b" encoding='",
    b"utf-16",
    b"'",
    b"?>",
    b"<!--",
    b"-->",
    b"<![CDATA[",
    b"]]>",
    b"<!DOCTYPE a",
    b"[",
    b">",
    b"&e;",
    b"\xff\xfe",
    b"\xef\xbb\xbf",
    b"<p:a>",
]


@settings(max_examples=200, deadline=None, derandomize=True, database=None)
@given(st.lists(st.sampled_from(_PIECES) | st.binary(max_size=3)).map(b"".join))
def test_any_bytes_give_a_tree_without_a_dtd_or_an_input_error(data):
    try:
        root = safexml.parse(data)
    except InputError:
        root = safexml.beginning(data)
    assert root is None or not root.getroottree().docinfo.doctype
