"""An append-only file of checksummed records. A kill at any moment can only tear the last one."""

import contextlib
import os
import struct
import threading
import zlib
from collections.abc import Iterator
from pathlib import Path

_MAGIC = b"\x89HJ\n"
_FRAME = struct.Struct("<4scII")  # magic, kind, length, CRC-32 of kind and payload
_SYNC_PAUSE = 0.05


def _checksum(kind: bytes, payload: bytes) -> int:
    return zlib.crc32(payload, kind[0])


class JournalReader:
    """Reads the journal as long as it was when opened, while a writer may go on appending.

    After `records` is used up, `end` is where the last whole record ends, and `skipped` counts the damaged
    bytes before that.
    """

    def __init__(self, path: Path) -> None:
        self._file = path.open("rb")
        self.size = os.fstat(self._file.fileno()).st_size
        self.end = 0
        self.skipped = 0

    def records(self, start: int = 0, stop: int | None = None) -> Iterator[tuple[int, bytes, bytes]]:
        """Offset, kind and payload of each whole record."""
        self.end = offset = start
        while offset < (self.size if stop is None else stop):
            if record := self.record_at(offset):
                self.skipped += offset - self.end
                self.end = offset + _FRAME.size + len(record[1])
                yield offset, *record
                offset = self.end
            else:
                offset = self._next_magic(offset + 1)

    def record_at(self, offset: int) -> tuple[bytes, bytes] | None:
        self._file.seek(offset)
        frame = self._file.read(_FRAME.size)
        if len(frame) < _FRAME.size:
            return None
        magic, kind, length, checksum = _FRAME.unpack(frame)
        if magic != _MAGIC or offset + _FRAME.size + length > self.size:
            return None
        payload = self._file.read(length)
        return (kind, payload) if _checksum(kind, payload) == checksum else None

    def close(self) -> None:
        self._file.close()

    def _next_magic(self, offset: int) -> int:
        while offset < self.size:
            self._file.seek(offset)
            if (found := self._file.read((1 << 16) + len(_MAGIC)).find(_MAGIC)) >= 0:
                return offset + found
            offset += 1 << 16
        return self.size


class JournalWriter:
    """Appends after `end`, dropping what lies beyond it.

    After `flush` a record survives the death of this process. A thread then syncs it to the disk, so that
    a slow file server does not hold up the workers.
    """

    def __init__(self, path: Path, end: int = 0) -> None:
        self._descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666)
        os.ftruncate(self._descriptor, end)
        self.end = end
        self._buffer: list[bytes] = []
        self._sync_error: OSError | None = None
        self._unsynced = threading.Event()
        self._closing = threading.Event()
        self._syncer = threading.Thread(target=self._keep_syncing, daemon=True)
        self._syncer.start()

    def append(self, kind: bytes, payload: bytes) -> None:
        self._buffer += (_FRAME.pack(_MAGIC, kind, len(payload), _checksum(kind, payload)), payload)

    def flush(self) -> None:
        """On an error the file is as it was, and the records wait for another try."""
        if error := self._sync_error:
            self._sync_error = None
            raise error
        if not self._buffer:
            return
        data = b"".join(self._buffer)
        try:
            written = os.write(self._descriptor, data)
            while written < len(data):
                written += os.write(self._descriptor, data[written:])
        except OSError:
            with contextlib.suppress(OSError):
                os.ftruncate(self._descriptor, self.end)
            raise
        self._buffer.clear()
        self.end += len(data)
        if not self._unsynced.is_set():
            self._unsynced.set()

    def sync(self) -> None:
        os.fsync(self._descriptor)

    def close(self) -> None:
        self._closing.set()
        self._unsynced.set()
        self._syncer.join()
        try:
            self.sync()
        finally:
            os.close(self._descriptor)

    def _keep_syncing(self) -> None:
        while self._unsynced.wait() and not self._closing.is_set():
            self._unsynced.clear()
            try:
                self.sync()
            except OSError as error:
                self._sync_error = error
            if self._closing.wait(_SYNC_PAUSE):
                return
