"""A simulated market that is found through its reference data: FDAX is product 101, FGBL 102, FEU3 103, FESX 104."""

import json

from simulation import ROOT

from feedhandler.config.file import load_config
from feedhandler.handler.handler import load_message_formats
from feedhandler.simulator.exchange import Exchange

# FDAX, with the EMDI groups that the simulator has on its first day with the configuration below.
RDF_SAMPLE = ROOT / "tests" / "samples" / "90FILRDF01PUBLI20260701XEURCZA80000.XML"


def discovery_config(folder, products=("FDAX",), feed="emdi", net="127", port=59098, extra="", cache=None, paths=()):
    """Writes it as config.toml. `extra` holds further tables, and `paths` other templates than the simulator's."""
    path = folder / "config.toml"
    path.write_text(f"""
[templates]
paths = {json.dumps([str(path) for path in paths or [ROOT / "templates"]])}
eobi_release = "14.1"
[rdi]
snapshot = {{ a = "{net}.77.0.10:{port}", b = "{net}.77.1.10:{port}" }}
incremental = {{ a = "{net}.77.0.11:{port}", b = "{net}.77.1.11:{port}" }}
{f"cache = {json.dumps(str(cache))}" if cache else ""}
[[subscribe]]
feed = "{feed}"
products = {json.dumps(list(products))}
{extra}
""")
    return load_config(path)


def exchange_for(config, scenario, **options):
    """Its `datagrams()` start with a whole RDI cycle, and `listings.channels` are the day's groups."""
    return Exchange(scenario, config, load_message_formats(config, options.get("start_ns")), **options)
