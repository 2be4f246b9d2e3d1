import io
import os

import pytest
from lxml import etree

from fbsflow.errors import InputError, PassingError, SetupError
from fbsflow.sandbox.parts.sftp import Sftp
from fbsflow.serviceplatform import sftp_files
from fbsflow.serviceplatform.sftp import Incoming
from tests.support import eventually
from tests.support.sftp import connect_sftp


@pytest.fixture
def far(sandbox):
    return sandbox.part(Sftp)


def test_a_staged_file_moves_only_when_released_and_only_once(sftp, far):
    sftp.stage("a.zip", b"figures", file_id="1", recipient="DST")
    far.tick()
    assert far.delivered() == []
    for _ in range(2):
        sftp.release("a.zip", file_id="1")
        far.tick()
    assert [tuple(row) for row in far.delivered()] == [("a.zip", "DST", "1", b"figures")]
    assert sftp.receipt("a.zip", file_id="1").errors == ()
    assert sftp.receipt("a.zip", file_id="2") is None
    assert sftp.incoming() == []


def test_a_file_of_another_size_than_its_trigger_says_is_refused(sftp, far):
    sftp.stage("a.zip", b"figures", file_id="1", recipient="DST")
    (far.root / "OUT/a.zip").write_bytes(b"fig")
    sftp.release("a.zip", file_id="1")
    assert "WrongSize" in eventually(lambda: sftp.receipt("a.zip", file_id="1")).errors[0]
    assert far.delivered() == []


def test_the_sandbox_refuses_half_a_trigger(sftp, far):
    (far.root / "OUT/a.zip.trigger").write_bytes(b"<Trigger")
    assert "InvalidTrigger" in eventually(lambda: sftp.receipt("a.zip", file_id="1")).errors[0]


def test_trigger_receipts_and_metadata_are_valid_against_the_official_schema(sftp, far, sandbox, shared):
    schema = etree.XMLSchema(file=str(shared / "reference/cpr/contracts/SFTP/SFTPTypes.xsd"))
    far.put("D260101.L1", b"", sender="CPR")
    sandbox.troubles.plan("sftp_receipt", "error")
    documents = [(far.root / "IN/D260101.L1.metadata").read_bytes()]
    for file_id in "12":
        sftp.stage("a&b.zip", b"figures", file_id=file_id, recipient="<DST>")
        documents.append((far.root / f"OUT/{file_id}.part").read_bytes())
        sftp.release("a&b.zip", file_id=file_id)
        far.tick()
        documents.append(sftp.receipt("a&b.zip", file_id=file_id).body)
    for document in documents:
        schema.assertValid(etree.fromstring(document))


def test_a_file_for_us_is_listed_fetched_and_removed_with_its_metadata(sftp, far):
    body = os.urandom(200_000)
    far.put("D260101.L1", body, sender="CPR", folder="horsens")
    assert sftp.incoming("horsens") == [Incoming("D260101.L1", len(body), True)]
    assert sftp.sender_of("D260101.L1", "horsens") == "CPR"
    sftp.download(sftp.incoming("horsens")[0], copy := io.BytesIO(), "horsens")
    assert copy.getvalue() == body
    (far.root / "horsens/IN/D260101.L1.metadata").write_bytes(b" " * (1024**2 + 1))
    with pytest.raises(InputError, match="the limit is 1,048,576"):
        sftp.sender_of("D260101.L1", "horsens")
    sftp.remove("D260101.L1", "horsens")
    assert list((far.root / "horsens/IN").iterdir()) == []


def test_a_link_that_drops_never_passes_for_a_whole_file(sandbox, far):
    far.put("big", b"x" * 200_000, sender="CPR")
    sandbox.troubles.plan("sftp", "drop", times=3)
    with pytest.raises(PassingError, match="broke off"), connect_sftp(sandbox) as sftp:
        sftp.download(sftp.incoming()[0], io.BytesIO())
    with pytest.raises(PassingError, match="broke off"), connect_sftp(sandbox) as sftp:
        sftp.sender_of("big")
    with pytest.raises(PassingError, match="broke off"), connect_sftp(sandbox) as sftp:
        sftp.stage("a.zip", b"figures", file_id="1", recipient="DST")
    assert [file.read_bytes() for file in (far.root / "OUT").iterdir()] == [b"fig"]


def test_a_folder_that_is_not_there_is_a_fault_in_the_settings(sftp):
    with pytest.raises(SetupError, match="has no nowhere/IN"):
        sftp.incoming("nowhere")


@pytest.mark.parametrize("root", ["Trigger", "FileMetadata"])
def test_metadata_names_its_sender_under_either_root(root):
    xml = f"<s:{root} xmlns:s='x'><FileDescriptor><Sender> CPR </Sender></FileDescriptor></s:{root}>"
    assert sftp_files.read_sender(xml.encode()) == "CPR"


@pytest.mark.parametrize("body", [b"", b"<TechnicalRec", b"<TechnicalReceipt/>", b"<a><Receipt/></a>"])
def test_what_is_not_a_receipt_never_counts_as_one(body):
    with pytest.raises(InputError):
        sftp_files.read_receipt(body)
