"""Files as people really have them give what the clean ones give."""

import re
import shutil
import zipfile

import pytest
from discovery import RDF_SAMPLE
from exporting import CONFIG, Replayed, run
from simulation import ROOT

from feedhandler.base.errors import InputError
from feedhandler.eobi.xml import load_release

CAPTURE = ROOT / "pcaps" / "faults.pcap.gz"
ENCODINGS = pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])


def saved_on_windows(source, target, encoding):
    text = re.sub(r"\?>", "?><!-- Börse -->", source.read_text(), count=1)
    target.write_text(text, encoding, newline="\r\n")
    return target


def zipped(path, *files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("Read me.pdf", b"%PDF")
        archive.writestr("__MACOSX/._templates.xml", b"\0\5\26\7")
        for file in files:
            archive.write(file, f"T7 14.1/{file.name}")
    return path


def events_with(templates, folder):
    text = (
        CONFIG.read_text().replace("../templates", templates.name).replace('"emdi"', '"EMDI"').replace('"14.1"', "14.1")
    )
    (folder / "my config.toml").write_text(text)
    return Replayed(CAPTURE, folder / "my config.toml").events


def test_templates_in_the_exchanges_zip_or_a_folder_full_of_other_things(tmp_path):
    clean = Replayed(CAPTURE, CONFIG).events
    assert events_with(zipped(tmp_path / "T7 templates.zip", *(ROOT / "templates").glob("*.xml")), tmp_path) == clean
    folder = shutil.copytree(ROOT / "templates", tmp_path / "from the exchange")
    shutil.copy(RDF_SAMPLE, folder)
    (folder / "broken.xml").write_text("<notes>")
    (folder / "old.xml").mkdir()
    assert events_with(folder, tmp_path) == clean


def test_a_zip_with_the_fast_11_and_12_files_reads_as_the_12_file(shared, tmp_path):
    folder, capture = shared / "exchange" / "eurex-6.0", shared / "exchange" / "captures" / "rdi-6.0.pcap"
    archive = zipped(tmp_path / "templates.zip", *folder.glob("RDD*.xml"))
    clean = run("decode", capture, "--templates", folder / "RDDFastTemplates-1.2.xml").stdout
    assert run("decode", capture, "--templates", archive).stdout == clean


def test_a_bad_template_in_a_zip_is_named_with_the_zip(tmp_path):
    (tmp_path / "emdi.xml").write_text("<templates>\n<template>")
    archive = zipped(tmp_path / "templates.zip", tmp_path / "emdi.xml")
    assert "templates.zip/T7 14.1 emdi.xml:2: " in run("decode", CAPTURE, "--templates", archive, status=2).stderr


@ENCODINGS
def test_layouts(shared, tmp_path, encoding):
    clean, older = (shared / "exchange" / "eobi-layouts" / f"eobi-{name}.xml" for name in ("14.1", "9.0"))
    saved = saved_on_windows(clean, tmp_path / "my layouts.xml", encoding)
    for path in (saved, zipped(tmp_path / "eobi.zip", saved, RDF_SAMPLE), tmp_path):
        assert load_release(path).layouts == load_release(clean).layouts
    with pytest.raises(InputError, match="holds 2 EOBI layout files"):
        load_release(zipped(tmp_path / "two.zip", saved, older))


@ENCODINGS
def test_rdf(tmp_path, encoding):
    saved = saved_on_windows(RDF_SAMPLE, tmp_path / RDF_SAMPLE.name, encoding)
    listings = [run("refdata", path, "--format", "json", "--all-fields").stdout for path in (saved, RDF_SAMPLE)]
    assert listings[0] == listings[1]
