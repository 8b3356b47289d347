"""The bytes of a file, unpacked on the fly where it is compressed. Nothing is unpacked to disk."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

from ppmcli.data.readers.base import damaged
from ppmcli.errors import InputError, short_list, suggestion

MAX_UNPACKED_BYTES = 16 * 2**30
MAX_UNPACKED_RATIO = 250
ALWAYS_UNPACKED_BYTES = 128 * 2**20  # up to here the ratio doesn't count

_DATA_SUFFIXES = {".csv", ".tsv", ".sas7bdat", ".xpt", ".dta", ".sav", ".zsav", ".por", ".parquet", ".xlsx"}


def _unpacked_limit(packed: int) -> int:
    return min(MAX_UNPACKED_BYTES, max(ALWAYS_UNPACKED_BYTES, MAX_UNPACKED_RATIO * packed))


def check_unpacked(title: str, packed: int, unpacked: int) -> None:
    limit = _unpacked_limit(packed)
    if unpacked > limit:
        raise InputError(
            f"{title} unpacks to more than {limit / 2**20:,.0f} MiB, the limit for an archive of its size. "
            "If you trust it, unpack it yourself (or save the sheet as CSV) and give that file."
        )


class _Limited(io.RawIOBase):
    """A stream that ends in a refusal if it runs past the limit."""

    def __init__(self, stream: Any, title: str, packed: int) -> None:
        self.stream, self.title, self.packed, self.count = stream, title, packed, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        size: int = self.stream.readinto(buffer)
        self.count += size
        check_unpacked(self.title, self.packed, self.count)
        return size


@dataclass(frozen=True)
class Content:
    """A plain file, a gzip file, or one member of a zip file."""

    path: Path
    size: int  # on disk
    packing: str | None = None
    member: str | None = None

    @property
    def title(self) -> str:
        is_piped = self.path.parent == Path("/proc/self/fd")  # where a name is only a number
        return "stdin" if is_piped else self.path.name

    @property
    def suffix(self) -> str:
        name = self.member or self.path.name.lower().removesuffix(".gz")
        return PurePosixPath(name).suffix.lower()

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """A stream to read from start to end."""
        with _refusing(self.path), ExitStack() as stack:
            stream: Any = stack.enter_context(self.path.open("rb"))
            if self.packing == "gzip":
                stream = stack.enter_context(gzip.GzipFile(fileobj=stream))
            elif self.member:
                stream = stack.enter_context(stack.enter_context(zipfile.ZipFile(stream)).open(self.member))
            yield io.BufferedReader(_Limited(stream, self.title, self.size)) if self.packing else stream

    def head(self, size: int) -> bytes:
        with self.open() as stream:
            return stream.read(size)

    def seekable(self) -> IO[bytes]:
        """An open file for readers that jump about, which holds an archive's content in memory."""
        if not self.packing:
            with _refusing(self.path):
                return self.path.open("rb")
        with self.open() as stream:
            return io.BytesIO(stream.read())


@contextmanager
def _refusing(path: Path) -> Iterator[None]:
    try:
        yield
    except (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile, NotImplementedError) as error:
        raise damaged(path.name, "an archive", "it doesn't unpack") from error
    except OSError as error:
        raise InputError(f"{path} can't be read: {error.strerror or 'it is damaged'}.") from error


def existing_file(name: str) -> Path:
    path = Path(name)
    try:
        if path.is_file():
            return path
        if path.exists():
            raise InputError(
                f"{path} is a folder. Give a file."
                if path.is_dir()
                else f"{path} is a pipe or device, and data must be read more than once. Save it to a file, "
                "which may stay packed as gz or zip, or give it to `ppm analyze` with --data."
            )
        neighbours = [file.name for file in path.parent.iterdir()] if path.parent.is_dir() else []
    except OSError as error:
        raise InputError(f"{path} can't be read: {error.strerror}.") from error
    raise InputError(f"{path} does not exist.{suggestion(path.name, neighbours)}")


def find_content(path: Path) -> Content:
    """Tell by its first bytes whether a file is packed. A workbook is a zip file, but counts as plain."""
    with _refusing(path):
        plain = Content(path, path.stat().st_size)
        magic = plain.head(4)
        if magic.startswith(b"\x1f\x8b"):
            return _checked_gzip(Content(path, plain.size, "gzip"))
        if magic not in (b"PK\x03\x04", b"PK\x05\x06"):
            return plain
        try:
            with zipfile.ZipFile(path) as archive:
                members = archive.infolist()
        except ValueError as error:
            raise zipfile.BadZipFile from error
    if any(member.filename in ("[Content_Types].xml", "mimetype") for member in members):
        return plain
    member = _data_member(path.name, members)
    check_unpacked(path.name, plain.size, member.file_size)
    return Content(path, plain.size, "zip", member.filename)


def _checked_gzip(content: Content) -> Content:
    """Refuse before any parsing if the size in the last four bytes is too large, and proves true."""
    with content.path.open("rb") as file:
        file.seek(max(0, content.size - 4))
        stated = int.from_bytes(file.read(), "little")
    if stated > _unpacked_limit(content.size):
        with content.open() as stream:
            while stream.read(2**20):
                pass
    return content


def _data_member(title: str, members: list[zipfile.ZipInfo]) -> zipfile.ZipInfo:
    named = [(member, PurePosixPath(member.filename)) for member in members if member.filename]
    files = [(member, name) for member, name in named if not member.is_dir() and name.name[:1] != "."]
    data = [member for member, name in files if name.suffix.lower() in _DATA_SUFFIXES]
    data = data or [member for member, _ in files]
    if len(data) != 1:
        held = (
            f"{len(data)} files ({short_list([member.filename for member in data])})" if data else "no file"
        )
        raise InputError(f"{title} holds {held}. Unpack it, and give the one data file.")
    if data[0].flag_bits & 1:
        raise InputError(f"{title} is protected by a password. Unpack it, and give the data file.")
    if data[0].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(
            f"{title} is packed by a method other than deflate. Unpack it, and give the data file."
        )
    return data[0]
