"""A letter for remote print, checked by veraPDF."""

import subprocess

from fbsflow.notices import pdf, sample
from fbsflow.notices.facts import Loaner
from fbsflow.notices.kinds import Kind
from fbsflow.notices.rendering import Renderer
from tests.servers import program
from tests.support.notices import ADDRESS, NOW


def test_every_kind_of_remote_letter_is_pdf_a_1a_and_a_letter_for_staff_is_not(tmp_path):
    to = Loaner("1", "person", "Işıl Łukasz Ærø", **ADDRESS)
    with Renderer({}) as renderer:
        for kind, language in zip(Kind, ("da", "en", "en", "da"), strict=True):
            variables = sample.variables(kind, language)
            letter = pdf.letter(renderer.letter(kind, variables), to, variables)
            (tmp_path / f"{kind}.pdf").write_bytes(pdf.typeset_for_supplier(letter, kind, NOW))
    (tmp_path / "staff.pdf").write_bytes(pdf.typeset([letter], "Breve"))
    command = [program("verapdf"), "--flavour", "1a", "--format", "text", *tmp_path.glob("*.pdf")]
    said = subprocess.run(command, capture_output=True, text=True, timeout=300).stdout
    verdicts = {line.split()[1].rpartition("/")[2]: line.split()[0] for line in said.splitlines()}
    assert verdicts == {"staff.pdf": "FAIL"} | {f"{kind}.pdf": "PASS" for kind in Kind}
