import codecs
import zipfile
from pathlib import Path

import numpy as np
import pytest

from ecodiffuse import text
from ecodiffuse.errors import InputError
from ecodiffuse.text import locate, read_text, read_texts

TEXT = "id,K\nForêt,1\n湿地,2\n"


@pytest.fixture
def saved(tmp_path):
    def save(data, name="table.csv"):
        (tmp_path / name).write_bytes(data)
        return tmp_path / name

    return save


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_unicode_with_any_mark_and_line_end(saved, mark, encoding, line_end):
    assert read_text(saved((mark + TEXT.replace("\n", line_end)).encode(encoding))) == TEXT


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("cp1252", "Forêt Étang"),
        ("cp1252", "Åsø Süd"),
        ("cp1250", "Łódź Białowieża"),
        ("cp1251", "Север Болото Юг"),
        ("cp1253", "Βορράς Λίμνη"),
        ("cp932", "北の森 表示"),
        ("gbk", "北方 沼泽 南方"),
    ],
)
def test_a_code_page_is_guessed_aloud(saved, page, names):
    table = "id,K\n" + "".join(f"{name},1\n" for name in names.split())
    with pytest.warns(UserWarning, match="table.csv: not UTF-8"):
        assert read_text(saved(table.encode(page))) == table


def test_files_that_share_names_share_a_code_page(saved):
    with pytest.warns(UserWarning, match="not UTF-8"):
        texts = read_texts(saved("Север,Болото,Юг".encode("cp1251")), saved("Юг".encode("cp1251"), "few.csv"))
    assert texts == ["Север,Болото,Юг", "Юг"]


def test_a_stray_byte_does_not_spoil_the_rest(saved):
    assert read_text(saved(TEXT.encode() + b"\xe9tang,3\n")) == TEXT + "étang,3\n"


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (np.random.default_rng(0).bytes(2000), "binary"),
        (np.arange(100.0).tobytes(), "binary"),
        (codecs.BOM_UTF16_LE + b"i\0d", "damaged"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", r"\.xls"),
    ],
    ids=["random", "array", "cut short", "workbook"],
)
def test_what_is_not_text_is_refused(saved, data, cause):
    with pytest.raises(InputError, match=f"table.csv: .*{cause}"):
        read_text(saved(data))


def test_a_workbook_is_named_as_one(tmp_path):
    with zipfile.ZipFile(tmp_path / "nodes.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "<workbook/>")
    with pytest.raises(InputError, match=r"workbook \(\.xlsx.*as CSV"):
        read_text(tmp_path / "nodes.xlsx")


def test_files_that_cannot_be_had(saved, tmp_path, monkeypatch):
    path = saved(b"id\nnorth\n")
    monkeypatch.setattr(text, "MAX_BYTES", 4)
    for wrong, cause in [
        (tmp_path / "Table.CSV", "no such file. Did you mean 'table.csv'"),
        (tmp_path, "directory"),
        (path / "inside", "cannot be read|no such file"),
        (path, "the limit"),
    ]:
        with pytest.raises(InputError, match=cause):
            read_text(wrong)


@pytest.mark.parametrize(
    "typed", ["data/nodes.csv", r"data\nodes.csv", r".\data\nodes.csv", "data\nodes.csv"]
)
def test_windows_separators(typed, tmp_path):
    assert locate(typed, tmp_path) == tmp_path / "data" / "nodes.csv"


def test_home_and_absolute_paths(tmp_path):
    assert locate(r"~\nodes.csv", tmp_path) == Path.home() / "nodes.csv"
    assert locate(str(tmp_path / "nodes.csv"), Path("elsewhere")) == tmp_path / "nodes.csv"
