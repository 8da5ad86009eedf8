import os
from pathlib import Path

import pytest

from irsctl.common.errors import InputError
from irsctl.common.text import read_text

TEXT = "name: Gerät\nsettling: 20\u00a0µs\nphase: 90°\n"


def read(tmp_path, data, limit=1000):
    (tmp_path / "file").write_bytes(data)
    return read_text(tmp_path / "file", limit)


@pytest.mark.parametrize("mark", ["", "\ufeff", "\ufeff\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_with_and_without_a_mark(tmp_path, encoding, mark, caplog):
    text = TEXT + "# 一 Тест 📡\n"
    assert read(tmp_path, (mark + text).encode(encoding)) == text
    assert not caplog.text


@pytest.mark.parametrize("ending", ["\r\n", "\r", "\r\r\n"])
def test_line_endings(tmp_path, ending):
    assert read(tmp_path, TEXT.replace("\n", ending).encode() + b"\x1a") == TEXT


def test_a_guessed_code_page_is_named(tmp_path, caplog):
    assert read(tmp_path, TEXT.encode("cp1252")) == TEXT
    assert "code page 1252" in caplog.text
    assert "'ä' on line 1" in caplog.text


@pytest.mark.parametrize("page", ["cp1250", "cp1251", "cp1252", "cp1253"])
def test_unit_signs_need_no_guess(tmp_path, page, caplog):
    assert read(tmp_path, "20\u00a0µs ±1°".encode(page)) == "20\u00a0µs ±1°"
    assert not caplog.text


@pytest.mark.parametrize(("page", "text"), [("cp1251", "имя"), ("cp932", "表示"), ("cp936", "设备")])
def test_windows_reads_its_own_code_page(tmp_path, mocker, page, text):
    mocker.patch("irsctl.common.text.sys").platform = "win32"
    mocker.patch("locale.getencoding", return_value=page)
    assert read(tmp_path, text.encode(page)) == text


def test_a_stray_byte_does_not_spoil_the_utf8_around_it(tmp_path):
    assert read(tmp_path, "Gerät, ".encode() + b"20 \xb5s") == "Gerät, 20 µs"


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"PK\x03\x04rest", "workbook"),
        (b"{\\rtf1 a: 1}", "rich text"),
        (b"a: 1\nb: 2\n" + bytes(1), "line 3: this is binary"),
        (bytes(512), "binary"),
        (bytes(range(256)), "binary"),
        ("a\nbc".encode("utf-16")[:-1], "line 2: this is damaged UTF-16"),
        (b"\xef\xbb\xbfa: \xff", "damaged UTF-8"),
        (b"x" * 1001, "larger than the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_text_is_refused(tmp_path, data, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, data)


def test_a_file_at_the_limit_is_read(tmp_path):
    assert read(tmp_path, b"x" * 1000) == "x" * 1000


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read_text(tmp_path / "absent", 10)
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path, 10)


@pytest.mark.skipif(os.name != "posix", reason="needs a named pipe")
def test_endless_sources_are_never_opened(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for path in (tmp_path / "pipe", Path(os.devnull)):
        with pytest.raises(InputError, match="device or a pipe"):
            read_text(path, 10)
