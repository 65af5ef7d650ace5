import random
import tomllib

import pytest

from feedhandler.base.errors import InputError
from feedhandler.base.textfile import decoded, read_text

TEXT = "plain " * 9 + "a:Börse pä$$wÖrd#§ € 5\r\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("size", range(90, 400, 7))
def test_text_is_the_same_wherever_its_chunks_end(encoding, size):
    content = (3 * TEXT).encode(encoding)
    size += len(TEXT) * encoding.startswith("utf-16")
    assert "".join(decoded(content[start : start + size] for start in range(0, len(content), size))) == 3 * TEXT


def test_utf_8_is_never_taken_for_another_encoding(tmp_path):
    draw = random.Random(1)
    for _ in range(300):
        password = "".join(draw.choices("aZ9$#§äÖß€é!%&/", k=draw.randint(1, 20)))
        (tmp_path / "password").write_text(password, "utf-8")
        assert read_text(tmp_path / "password") == password


def test_a_file_still_opens_after_another_editor_has_added_a_line(tmp_path):
    (tmp_path / "mixed").write_bytes("# Börse\na = 1\n".encode("utf-8-sig") + 'b = "Köln"\n'.encode("cp1252"))
    assert tomllib.loads(read_text(tmp_path / "mixed")) == {"a": 1, "b": "Köln"}


def test_a_late_byte_of_another_encoding_costs_only_its_character():
    assert "".join(decoded(iter([b"plain\n", "Köln\n".encode("cp1252")]))) == "plain\nK\ufffdln\n"


def test_half_a_character_is_refused_with_the_place(tmp_path):
    (tmp_path / "cut").write_bytes(TEXT.encode("utf-16")[:-1])
    with pytest.raises(InputError, match="cut: it is not valid utf-"):
        read_text(tmp_path / "cut")
