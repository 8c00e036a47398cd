"""Fault injection in any process, through a file system and a method.

The `faults` fixture installs both through entry points, as another package would.
"""

import errno
import json
import os
import re
import resource
import signal
import sys
import time
from pathlib import Path

from fsspec.implementations.local import LocalFileSystem

import pulsemill

FOLDER_VARIABLE = "PULSEMILL_TEST_FAULTS"
SWELL_BYTES = 800_000_000
CRASH_MESSAGE = "[h264] corrupt macroblock"
ENTRY_POINTS = """
[fsspec.specs]
faulty = tests.support.faults.FaultyFileSystem
[pulsemill.methods]
fragile = tests.support.faults:FRAGILE
"""


class Faults:
    """Each pending fault is a file, so that all processes share them and each fires once."""

    def __init__(self, folder):
        self.folder = Path(folder)

    def arm(self, action, where, times=1):
        for _ in range(times):
            fault = json.dumps({"action": action, "where": where})
            (self.folder / f"{os.urandom(8).hex()}.armed").write_text(fault)

    def deny(self, where):
        """From now on, refuse every access to these places, as a store does with a 403."""
        (self.folder / "denied").write_text(where)

    def left(self):
        return len(list(self.folder.glob("*.armed")))

    def disarm(self):
        for armed in self.folder.glob("*.armed"):
            armed.unlink()

    def let_go(self):
        """End every stall."""
        (self.folder / "go").touch()

    def strike(self, place, before_death=lambda: None):
        """Fire one pending fault that matches the place, and then any denial."""
        for armed in self.folder.glob("*.armed"):
            try:
                fault = json.loads(armed.read_text())
                if not re.search(fault["where"], place):
                    continue
                armed.unlink()
            except FileNotFoundError:
                continue
            self._act(fault["action"], before_death)
            break
        self.check_access(place)

    def check_access(self, place):
        if (denied := self.folder / "denied").exists() and re.search(denied.read_text(), place):
            raise PermissionError(errno.EACCES, "403 Forbidden")

    def _act(self, action, before_death):
        if action == "stall":
            while not (self.folder / "go").exists():
                time.sleep(0.05)
            return
        if action == "reset":
            raise ConnectionResetError(errno.ECONNRESET, "Connection reset by peer")
        if action == "fill":
            raise OSError(errno.ENOSPC, "No space left on device")
        if action == "raise":
            raise ZeroDivisionError(f"planted, with {os.environ.get('MY_SECRET')}")
        if action == "spike":
            _held = b"x" * (SWELL_BYTES // 4)
            return
        if action == "segfault":
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            print(CRASH_MESSAGE, file=sys.stderr)
            os.kill(os.getpid(), signal.SIGSEGV)
        if action in ("hang", "swell"):
            _held = b"x" * (SWELL_BYTES if action == "swell" else 0)
            time.sleep(3600)
        before_death()
        os.kill(os.getpid(), signal.SIGKILL)


def _strike(place, **options):
    Faults(os.environ[FOLDER_VARIABLE]).strike(place, **options)


class FaultyFileSystem(LocalFileSystem):
    """faulty:///a/b is the local /a/b. A write that is killed leaves half a payload behind."""

    protocol = "faulty"

    def __init__(self, **options):
        super().__init__(auto_mkdir=True)

    @classmethod
    def _strip_protocol(cls, path):
        return super()._strip_protocol(str(path).removeprefix("faulty://"))

    def pipe_file(self, path, value, mode="overwrite"):
        target = Path(self._strip_protocol(path))
        if mode == "create" and target.exists():
            raise FileExistsError(path)
        target.parent.mkdir(parents=True, exist_ok=True)
        _strike(f"write {path}", before_death=lambda: target.write_bytes(value[: len(value) // 2]))
        partial = target.with_name(f".{os.urandom(8).hex()}")
        partial.write_bytes(value)
        partial.replace(target)

    def _open(self, path, mode="rb", **options):
        _strike(f"read {path}")
        return super()._open(path, mode, **options)

    def info(self, path, **options):
        Faults(os.environ[FOLDER_VARIABLE]).check_access(f"info {path}")
        return super().info(path, **options)

    def cp_file(self, source, target, **options):
        super().cp_file(source, target, **options)
        _strike(f"copied {target}")

    def rm_file(self, path):
        _strike(f"remove {path}")
        super().rm_file(path)


def _fragile(clip, band):
    _strike(f"fragile on {len(clip) / clip.fs_hz:.0f} s")
    return pulsemill.within_band(-clip.mean()[:, 1], clip.fs_hz, band)


FRAGILE = pulsemill.waveform_method("fragile", _fragile, summary="Green, with injected faults")
