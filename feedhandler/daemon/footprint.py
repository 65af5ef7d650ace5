"""Gives back the memory that only the start needed."""

import ctypes
import gc
import mmap
import re
from pathlib import Path

# proc_pid_smaps(5). A mapping with no anonymous page has nothing that the file does not give again.
UNCHANGED_LLVM = re.compile(r"^(\w+)-(\w+) r-.p .*/libllvmlite\.so\n(?:[A-Z].*\n)*?Anonymous: +0 kB$", re.MULTILINE)


def shed_start_up() -> None:
    """Before the fork. The garbage collector writes to each object that it visits, and so would copy shared pages."""
    gc.collect()
    gc.freeze()
    libc = ctypes.CDLL(None)
    for ends in UNCHANGED_LLVM.findall(Path("/proc/self/smaps").read_text(errors="replace")):
        start, end = (int(each, 16) for each in ends)
        libc.madvise(ctypes.c_void_p(start), ctypes.c_size_t(end - start), mmap.MADV_DONTNEED)
