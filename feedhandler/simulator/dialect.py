"""Fits the simulator's messages to any release's or venue's templates."""

from feedhandler.fast.catalog import TemplateSet
from feedhandler.fast.encoder import Encoder
from feedhandler.fast.planner import plan_record


class Dialect:
    """Takes values by name, whatever group they are in. It drops what a template lacks and fills in what it needs."""

    def __init__(self, template_set: TemplateSet) -> None:
        self.encoder = Encoder(template_set.templates, fits_values=True)
        self.encode = self.encoder.encode
        self.header = template_set.headers[0].name
        self._entry_fields: dict[str, set[str]] = {}
        for template in template_set.templates:
            entries = plan_record(template).find("MDIncGrp", "MDSshGrp")
            self._entry_fields[template.name] = set(entries.members.visible() if entries and entries.members else ())

    def has_message(self, name: str) -> bool:
        return name in self._entry_fields

    def has_entry_field(self, message: str, name: str) -> bool:
        return name in self._entry_fields[message]
