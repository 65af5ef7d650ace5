"""Reference data from FIXML files."""

import gzip
import zipfile
from datetime import date
from decimal import Decimal

import pytest
from discovery import RDF_SAMPLE, discovery_config, exchange_for
from structlog.testing import capture_logs

from feedhandler.base.errors import InputError
from feedhandler.fast.catalog import load_template_sets
from feedhandler.refdata.listing import Listing, Query
from feedhandler.refdata.model import Change, ChangeKind
from feedhandler.refdata.rdf import RdfReader, load_rdf
from feedhandler.refdata.recorded import RecordedRdi
from feedhandler.simulator.scenario import Scenario

START = RDF_SAMPLE.read_text(encoding="utf-8")
TODAY = date(2026, 7, 1)
SPREAD = 72058027829624832


def update(security_id=SPREAD, legs=((1010000, 1), (1010001, 2)), more='UpdActn="A"'):
    return f"""<SecDefUpd {more}>
      <Instrmt ID="{security_id}" SecTyp="MLEG" Status="1" ProdCmplx="5" TxnTm="2026-07-01T07:00:00.000000001"/>
      {"".join(f'<Leg Sym="101" ID="{leg}" Side="{side}" RatioQty="1"/>' for leg, side in legs)}
      <MktSegGrp MktSegID="101"/></SecDefUpd>"""


def fixml(*messages):
    return f"<FIXML><Batch>{''.join(messages)}</Batch></FIXML>"


def write(folder, number, text, day="20260701", file_set="CZA80", market="XEUR"):
    path = folder / f"90FILRDF01PUBLI{day}{market}{file_set}{number:03}.XML"
    folder.mkdir(exist_ok=True)
    path.write_text(text.replace('EfctvBizDt="2026-07-01"', f'EfctvBizDt="{day}"'), encoding="utf-8")
    return path


def zipped(target, *paths):
    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as archive:
        for path in paths:
            archive.write(path, f"rdf/{path.name}")
            path.unlink()
    return target


def test_files_give_the_same_model_as_rdi(tmp_path):
    config = discovery_config(tmp_path)
    datagrams = exchange_for(config, Scenario(seconds=0.01)).datagrams()
    from_rdi = RecordedRdi(load_template_sets(config.template_paths), None, None).read(datagrams, "")
    from_rdf = load_rdf([RDF_SAMPLE, write(tmp_path, 1, fixml(update()))])
    listings = [Listing(data, Query(ids=("1010000",))) for data in (from_rdi, from_rdf)]
    assert from_rdf.products[101] == from_rdi.products[101] and listings[0].heading() == listings[1].heading()
    [of_rdi], [of_rdf] = (filter(None, listing.instruments()) for listing in listings)
    assert of_rdi | {"underlying": "DAX"} == of_rdf  # the simulator names no underlying
    assert from_rdf.instruments[SPREAD].legs == from_rdi.instruments[SPREAD].legs
    assert from_rdf.name(SPREAD) == from_rdi.name(SPREAD)


def test_every_field_is_reachable_under_rdis_name_or_else_its_own(tmp_path):
    data = load_rdf([RDF_SAMPLE, write(tmp_path, 1, fixml(update()))])
    fdax = data.products[101]
    assert (fdax.isin, fdax.underlying, fdax.get("UnderlyingSecurityID")) == ("XX0000000101", "DAX", "XX0000000001")
    assert (fdax.get("TickRules")[0]["TickIncrement"], fdax.get("Novelty")) == (Decimal("0.5"), "kept")
    assert data.instruments[1010000].get("ImpliedMarketIndicator") == "3"
    assert data.instruments[1010001].get("ClearingPriceParameters")[0]["ClearingSettlPrice"] == Decimal("24310.25")
    assert data.instruments[SPREAD].get("TransactTime") == 1_782_889_200_000_000_001


def each_zipped(folder, files):
    return [zipped(path.with_suffix(".XML.ZIP"), path) for path in files]


def gzipped(folder, files):
    for path in files:
        path.with_suffix(".XML.gz").write_bytes(gzip.compress(path.read_bytes()))
        path.unlink()
    return [folder]


def in_utf_16(folder, files):
    files[0].write_bytes(files[0].read_text(encoding="utf-8").replace("UTF-8", "UTF-16").encode("utf-16"))
    return files


@pytest.mark.parametrize(
    "arrange",
    [
        lambda folder, files: [folder.parent],
        lambda folder, files: files[::-1],
        lambda folder, files: [zipped(folder / "all.zip", *files)],
        lambda folder, files: [zipped(folder / "all.zip", *each_zipped(folder, files))],
        lambda folder, files: [path.rename(folder / f"{2 - index}.xml") for index, path in enumerate(files)][::-1],
        lambda folder, files: [files[0], files[1].rename(folder / "mine.xml")],
        each_zipped,
        gzipped,
        in_utf_16,
    ],
)
def test_files_are_read_however_they_are_packed_or_named(tmp_path, arrange):
    folder = tmp_path / "20260701"
    data = load_rdf(arrange(folder, [write(folder, 0, START), write(folder, 1, fixml(update()))]))
    assert (data.complete, data.business_date, len(data.instruments)) == (True, TODAY, 4)
    assert "Börse" in data.product("ODAX").description


def test_a_folder_gives_the_newest_set_of_the_day_and_market(tmp_path):
    for day, file_set in [("20260630", "ZZZZZ"), ("20260701", "CZA80"), ("20260701", "CZLC0"), ("20260702", "AAAAA")]:
        write(tmp_path, 0, START.replace("SIMULATED FDAX", day + file_set), day, file_set)
    write(tmp_path, 1, fixml(update()), file_set="DAAAA")  # its start-of-day file is still to come
    assert load_rdf([tmp_path], TODAY).products[101].description == "20260701CZLC0"
    assert load_rdf([tmp_path]).business_date == date(2026, 7, 2)
    with capture_logs() as lines:
        load_rdf([tmp_path], date(2026, 7, 3))
    assert "none of 2026-07-03" in lines[0]["event"]
    write(tmp_path, 0, START.replace("XEUR", "XEEE"), market="XEEE")
    with pytest.raises(InputError, match="XEEE and 90FILRDF01 XEUR"):
        load_rdf([tmp_path])
    assert load_rdf([tmp_path], market="xeee").market == "XEEE"


def test_a_folder_is_followed_through_intraday_files_a_fail_over_and_the_next_day(tmp_path):
    def poll(day=TODAY):
        return reader.apply(reader.read_new(day))

    reader = RdfReader([write(tmp_path, 0, START).parent])
    assert [change.kind for change in poll()] == [ChangeKind.PRODUCT, ChangeKind.PRODUCT, ChangeKind.COMPLETE]
    assert reader.read_new(TODAY) is None
    write(tmp_path, 1, fixml(update(), update(7))[:-30])
    with capture_logs() as lines:
        assert poll() == poll() == []
    assert ["cut off" in line["event"] for line in lines] == [True]
    write(tmp_path, 1, fixml(update()))
    assert poll() == [Change(ChangeKind.INSTRUMENT, 101, SPREAD)]
    write(tmp_path, 0, START, file_set="CZLC0")
    assert poll() == [Change(ChangeKind.INSTRUMENT_DELETED, 101, SPREAD), Change(ChangeKind.COMPLETE)]
    write(tmp_path, 0, START[:900], "20260702")
    assert poll() == []
    with pytest.raises(InputError, match="cut off"):
        poll(date(2026, 7, 2))
    assert reader.data.business_date == TODAY
    write(tmp_path, 0, START, "20260702")
    assert poll(date(2026, 7, 2))[0].kind is ChangeKind.NEW_DAY


def test_a_missing_file_is_named_and_does_not_undo_later_ones_when_it_comes(tmp_path):
    reader = RdfReader([write(tmp_path, 0, START).parent])
    write(tmp_path, 2, fixml(update(more='UpdActn="D"')))
    with capture_logs() as lines:
        reader.apply(reader.read_new())
    assert lines[0]["event"].endswith("missing: 001")
    write(tmp_path, 1, fixml(update()))
    reader.apply(reader.read_new())
    assert SPREAD not in reader.data.instruments


def test_an_intraday_file_alone_is_incomplete_and_its_fragments_are_joined(tmp_path):
    fragments = update(legs=[(1, 1)], more='LastFragment="N"'), update(legs=[(2, 2)], more='LastFragment="Y"')
    with capture_logs():
        data = load_rdf([write(tmp_path, 1, fixml(*fragments))])
    assert (data.complete, data.market, data.business_date, data.name(SPREAD)) == (False, "XEUR", TODAY, "+1 -2")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('<!DOCTYPE FIXML [<!ENTITY a "b">]><FIXML v="&a;"/>', ':1: declares the entity "a"'),
        ('<!DOCTYPE FIXML [<!ENTITY a SYSTEM "other.xml">]><FIXML>&a;</FIXML>', "entities are not expanded"),
        ("<templates/>", "starts with <templates>"),
        ("", "empty or cut off"),
        ("<FIXML/>", "no product or instrument"),
        ("<FIXML>" + "<a>" * 100, "nested"),
        ('<FIXML a="' + "x" * (5 << 20), "no message ends"),
        ('<?xml version="1.0" encoding="none"?><FIXML/>', "holds no product"),
        (START.replace('StrkPx="24000.00"', 'StrkPx="24000,5"'), "StrkPx='24000,5' is not a number"),
        (START.replace("2026-12-18", "18.12.2026"), ":26: <SecDef>: MatDt='18.12.2026' is not a date"),
        (START.replace('<MktSegGrp MktSegID="205"/>', ""), "has no <MktSegGrp>"),
        (START.replace("127.77.102.1", "nowhere"), "is not an IPv4 address"),
        ("PK\x03\x04 and no more", "archive is damaged"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_file_is_refused_with_place_and_cause(tmp_path, text, cause):
    path = write(tmp_path, 0, text)
    with pytest.raises(InputError) as error:
        load_rdf([path])
    assert str(error.value).startswith(str(path)) and cause in str(error.value)


def test_an_alternative_id_without_its_value_is_none(tmp_path):
    path = tmp_path / RDF_SAMPLE.name
    path.write_text(START.replace(" AltID=", " Unknown="))
    assert " AltID=" in START and {each.isin for each in load_rdf([path]).instruments.values()} == {None}
