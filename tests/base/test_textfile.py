import pytest

from feedhandler.base.errors import InputError
from feedhandler.base.textfile import decoded, read_text

TEXT = "plain " * 9 + "a:Börse pä$$wÖrd#§ € 5\r\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("size", [4, 5, 7, 1000])
def test_text_is_the_same_wherever_its_chunks_end(encoding, size):
    content = TEXT.encode(encoding)
    assert "".join(decoded(content[start : start + size] for start in range(0, len(content), size))) == TEXT


def test_a_line_added_by_another_editor_spoils_no_other(tmp_path):
    (tmp_path / "mixed").write_bytes(TEXT.encode("utf-8-sig") + TEXT.encode("cp1252"))
    assert read_text(tmp_path / "mixed") == 2 * TEXT


def test_half_a_character_is_refused_with_the_place(tmp_path):
    (tmp_path / "cut").write_bytes(TEXT.encode("utf-16")[:-1])
    with pytest.raises(InputError, match="cut: it is not valid utf-16"):
        read_text(tmp_path / "cut")
