import re
from functools import cache

import pytest
from lxml import etree

from fbsflow.invoices.settings import InvoiceSettings
from fbsflow.library import settings
from fbsflow.sandbox.parts.economy import Economy, ean_of
from tests.support.rows import AGENCY, add


@pytest.fixture
def agency(db):
    add(db, "agencies", cvr="29189889")
    settings.save(db, AGENCY, InvoiceSettings, {"ean_numbers": ean_of(AGENCY)}, by="test")
    return AGENCY


@pytest.fixture
def economy(db, agency, sandbox):
    part = sandbox.part(Economy)
    settings.save(db, agency, InvoiceSettings, part.enrol(db, agency)["invoices"], by="test")
    return part


@pytest.fixture(scope="session")
def samples(shared):
    found = {path.name: path.read_bytes() for path in sorted(shared.glob("reference/oioubl/invoices/*.xml"))}
    assert found
    return found


@pytest.fixture(scope="session")
def findings(shared):
    """What the official XSD, and then the official schematron, find in a document."""
    saxon = pytest.importorskip("saxonche").PySaxonProcessor(license=False)
    folder = shared / "reference" / "oioubl"

    @cache
    def schema(kind):
        return etree.XMLSchema(file=str(folder / "xsd" / "maindoc" / f"UBL-{kind}-2.1.xsd"))

    @cache
    def rules(kind):
        stylesheet = folder / "schematron" / f"OIOUBL_{kind}_Schematron.xsl"
        return saxon.new_xslt30_processor().compile_stylesheet(stylesheet_file=str(stylesheet.resolve()))

    def check(document):
        root = etree.fromstring(document)
        kind = etree.QName(root).localname
        if not schema(kind).validate(root):
            return [f"XSD: {error.message}" for error in schema(kind).error_log]
        if kind == "CreditNote":
            return []  # Its schematron is not at hand.
        node = saxon.parse_xml(xml_text=etree.tostring(root, encoding="unicode"), encoding="UTF-8")
        return re.findall(
            r"<Description>(.*?)</Description>", rules(kind).transform_to_string(xdm_node=node), re.S
        )

    return check
