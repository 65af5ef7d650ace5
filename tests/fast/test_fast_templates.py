import re
import shutil

import pytest
from simulation import ROOT

from feedhandler.base.errors import InputError
from feedhandler.fast.catalog import load_template_sets, with_enum_meanings
from feedhandler.fast.decoder import Decoder
from feedhandler.fast.model import Operator
from feedhandler.fast.templates import load_template_file
from feedhandler.feeds.depth import choose_templates, depth_feed

EMDI = ROOT / "templates" / "simulator-emdi.xml"
COLOURS = '<define name="C"><enum><element name="5"/><element name="0"/><copy value="0"/></enum></define>'


def load(tmp_path, fields, defines=""):
    path = tmp_path / "t.xml"
    path.write_text(f'<templates>{defines}\n<template id="1" name="T">\n{fields}</template></templates>')
    return load_template_file(path).templates[0].fields


def test_an_enums_initial_value_is_its_wire_number_and_the_nearest_operator_wins(tmp_path):
    fields = (
        '<field name="A"><type name="C"/></field><field name="B"><type name="C"><default value="1"/></type></field>'
    )
    operators = [(field.operator.name, field.operator.initial) for field in load(tmp_path, fields, COLOURS)]
    assert operators == [("copy", 0), ("default", 1)]


def test_elements_of_other_namespaces_are_ignored(tmp_path):
    (field,) = load(tmp_path, '<x:note xmlns:x="urn:x"/><uInt32 name="A"><x:hint xmlns:x="urn:x"/></uInt32>')
    assert (field.name, field.operator) == ("A", Operator())


@pytest.mark.parametrize(
    ("fields", "error"),
    [
        ('<uint32 name="A"/>', '3: unknown field type <uint32> (did you mean "uInt32"?)'),
        ("<uInt32/>", '3: <uInt32> needs a "name" attribute'),
        ('<string name="A"><increment/></string>', "3: A: <increment> does not apply to string"),
        ('<uInt32 name="A"><constant/></uInt32>', '3: A: <constant> needs a "value" attribute'),
        ('<uInt32 name="A"><copy value="-1"/></uInt32>', '3: A: bad initial value "-1": it is outside 0 to 4294967295'),
        ('<uInt32 name="A"><kopy/></uInt32>', '3: A: unknown operator <kopy> (did you mean "copy"?)'),
        ('<uInt32 name="A" presence="maybe"/>', '3: unknown presence "maybe"'),
        ('<field name="A"><type name="D"/></field>', '3: no type "D" is defined'),
        ('<templateRef name="T"/>', "2: is nested too deeply, or refers to itself"),
        ('<uInt32 name="A"/><int32 name="A"/>', '2: has two fields named "A"'),
        ('<bitGroup name="G"><int64 name="A"/></bitGroup>', "3: a bit group holds only enums"),
        ('<uInt32 name="A">', "3: not valid XML: mismatched tag"),
    ],
)
def test_a_bad_template_names_file_line_and_cause(tmp_path, fields, error):
    with pytest.raises(InputError, match=re.escape(f"t.xml:{error}")):
        load(tmp_path, fields, COLOURS)


def test_entities_are_refused(tmp_path):
    (tmp_path / "t.xml").write_text('<!DOCTYPE t [<!ENTITY a "aa">]><templates>&a;</templates>')
    with pytest.raises(InputError, match="entities are not expanded"):
        load_template_file(tmp_path / "t.xml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    (tmp_path / "t.xml").write_bytes(EMDI.read_text().replace("\n", "\r\n").encode(encoding))
    assert load_template_file(tmp_path / "t.xml").templates == load_template_file(EMDI).templates


def test_files_that_share_a_packet_header_are_one_feed(shared):
    sets = load_template_sets([shared / "exchange" / "bse-2026"])
    assert [[file.path.name[:4] for file in feed.files] for feed in sets] == [["EMDI", "EMDS"], ["MDIF"]]


def test_a_fast_11_file_takes_its_meanings_from_its_twin(shared):
    folder = shared / "exchange" / "eurex-6.0"
    (both,), (old,) = load_template_sets([folder]), load_template_sets([folder / "RDDFastTemplates-1.1.xml"])
    assert with_enum_meanings(old).templates == both.templates != old.templates


def test_a_fast_11_file_alone_cannot_make_books(shared):
    with pytest.raises(InputError, match=r"put the FAST 1\.2 file of the same release in the same folder"):
        choose_templates("emdi", load_template_sets([shared / "exchange" / "bse-2014"]))


def test_two_releases_in_one_folder_are_refused(tmp_path):
    shutil.copy(EMDI, tmp_path / "new.xml")
    (tmp_path / "old.xml").write_text(EMDI.read_text().replace("RestingCxlQty", "Other"))
    with pytest.raises(InputError, match="give the files of one release only"):
        load_template_sets([tmp_path])


def test_a_missing_required_field_is_named_at_start_up(tmp_path):
    (tmp_path / "t.xml").write_text(EMDI.read_text().replace("MDPriceLevel", "Level"))
    with pytest.raises(InputError, match=r"t\.xml:\d+: DepthIncremental: has no field MDPriceLevel, which is needed"):
        depth_feed("emdi", *load_template_sets([tmp_path]))


@pytest.mark.parametrize(
    ("attribute", "numbers"), [('reset="Y"', [5, 5]), ('scp:reset="true"', [5, 5]), ('reset="no"', [5, 10])]
)
def test_a_template_can_reset_the_dictionaries_before_each_message(tmp_path, attribute, numbers):
    template = f'<template id="1" name="T" {attribute}><uInt32 name="N"><delta/></uInt32></template>'
    (tmp_path / "t.xml").write_text(f'<templates xmlns:scp="urn:scp">{template}</templates>')
    decoder = Decoder(load_template_file(tmp_path / "t.xml").templates)
    assert [message.fields["N"] for message in decoder.decode(bytes.fromhex("c0 81 85 80 85"))] == numbers


def test_a_reset_attribute_that_says_neither_yes_nor_no_is_refused(tmp_path):
    (tmp_path / "t.xml").write_text('<template id="1" name="T" reset="daily"/>')
    with pytest.raises(InputError, match='xml:1: reset="daily" is neither yes nor no'):
        load_template_file(tmp_path / "t.xml")
