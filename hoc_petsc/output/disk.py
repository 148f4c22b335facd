"""What keeps a file whole when the disk fills or the machine stops."""

import ctypes
import errno
import os
import shutil
import sys
from contextlib import suppress
from pathlib import Path


def reserve(path: Path, offset: int, size: int) -> None:
    """Meet a full disk here: in a collective write, it can leave the other ranks waiting."""
    with path.open("r+b") as file:
        # Where the file system cannot do this, posix_fallocate() would write to every block.
        if sys.platform == "linux":
            library = ctypes.CDLL(None, use_errno=True)
            while library.fallocate(file.fileno(), 0, ctypes.c_long(offset), ctypes.c_long(size)):
                if (cause := ctypes.get_errno()) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                    raise OSError(cause, os.strerror(cause))
                if cause != errno.EINTR:
                    break
            else:
                return
        usage = shutil.disk_usage(path)
        if usage.total and usage.free < size:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        file.truncate(offset + size)


def sync_folder(folder: Path) -> None:
    """Make a rename last. Some file systems refuse, and have no need of it."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
