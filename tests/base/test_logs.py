import json

import pytest
import structlog

from feedhandler.base.errors import InputError
from feedhandler.base.logs import configure_logging, log

SYMBOL, ESCAPED = "FGBL\n\x1b[2J\x9b\u2028é", r"FGBL\n\x1b[2J\x9b\u2028é"


@pytest.fixture(autouse=True)
def usual_logging_afterwards():
    before = structlog.get_config()
    yield
    structlog.configure(**before)


def test_a_symbol_stays_one_printable_line_in_a_log_and_in_an_error(capsys):
    configure_logging()
    log.warning(f"{SYMBOL} is only published", symbol=SYMBOL, all=[SYMBOL])
    (line,) = capsys.readouterr().err.splitlines()
    assert line.isprintable() and line.count(ESCAPED) == 3
    assert str(InputError(f"no book of {SYMBOL}")) == f"no book of {ESCAPED}"


def test_under_systemd_it_stays_whole_in_json(capsys, monkeypatch):
    monkeypatch.setenv("JOURNAL_STREAM", "0:0")
    configure_logging(with_times=True)
    log.warning("product is live", symbol=SYMBOL)
    (line,) = capsys.readouterr().err.splitlines()
    assert line.isprintable() and json.loads(line)["symbol"] == SYMBOL
