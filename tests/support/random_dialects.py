"""The simulator's templates as another release or venue might write them: the same names, and all else drawn anew."""

import random
from xml.etree import ElementTree

NAMESPACE = "http://www.fixprotocol.org/ns/fast/td/1.2"
RESET_ID = 120


def random_dialect(path, seed):
    """The XML of the templates in `path`, with other ids, operators, types, field order and enum positions."""
    draw = random.Random(f"dialect {seed}")
    root = ElementTree.fromstring(path.read_text().replace(f' xmlns="{NAMESPACE}"', ""))
    positions = {define.get("name"): _shuffle_elements(draw, define[0]) for define in root.iter("define")}
    templates = root.findall("template")
    ids = draw.sample([number for number in range(1, 300) if number != RESET_ID], len(templates))
    types = {
        "MDEntrySize": draw.choice(("decimal", "uInt32", "uInt64")),
        "SecurityID": draw.choice(("int64", "uInt64")),
    }
    for template, template_id in zip(templates, ids, strict=True):
        template.set("id", str(template_id))
        if "PacketHeader" not in template.get("name"):
            _redraw(draw, template, positions, types, seed)
    root.set("xmlns", NAMESPACE)
    return ElementTree.tostring(root, encoding="unicode")


def _shuffle_elements(draw, enum):
    """Returns the new wire number of each old one."""
    before = list(enum)
    enum[:] = draw.sample(before, len(before))
    return [list(enum).index(element) for element in before]


def _redraw(draw, parent, positions, types, seed):
    fields = [child for child in parent if child.tag != "length"]
    parent[:] = [*parent.findall("length"), *draw.sample(fields, len(fields))]
    for field in fields:
        field.tag = types.get(field.get("name"), field.tag)
        if field.tag in ("sequence", "group"):
            _redraw(draw, field, positions, types, seed)
        elif (constant := field.find("type/constant")) is not None:
            constant.set("value", str(positions[field[0].get("name")][int(constant.get("value"))]))
        elif field.find("constant") is None:
            # Fields of one name share a dictionary entry, and a delta cannot follow a value that a copy left empty.
            _give_operator(random.Random(f"{seed} {field.get('name')}"), field)


def _give_operator(draw, field):
    holder = field[0] if field.tag == "field" else field
    holder[:] = []
    is_number = field.tag in ("uInt32", "uInt64", "int32", "int64", "timestamp")
    choices = ["", "copy", "default", *["delta"] * (field.tag != "field"), *["increment"] * is_number]
    name = draw.choice(choices)
    if field.tag == "decimal" and draw.random() < 0.4:
        ElementTree.SubElement(ElementTree.SubElement(field, "exponent"), "default", value="0")
        ElementTree.SubElement(ElementTree.SubElement(field, "mantissa"), draw.choice(("copy", "delta")))
    elif name:
        has_value = draw.random() < 0.3 or (name == "default" and field.get("presence") != "optional")
        ElementTree.SubElement(holder, name, {"value": "0"} if has_value else {})
