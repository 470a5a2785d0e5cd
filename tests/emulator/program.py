"""Builds CUDA source with the host's C++ compiler, and launches its kernels."""

import hashlib
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
BUILD = HERE.parents[1] / "build" / "emulator"
if not os.access(HERE.parents[1], os.W_OK):  # as in the Docker images
    BUILD = Path.home() / ".cache" / "gpusub-emulator"
COMPILER = next(filter(shutil.which, [os.environ.get("CXX", "g++"), "clang++"]), None)
_FLAGS = [
    "-std=c++17",
    "-ffp-contract=off",
    "-fno-strict-aliasing",
    "-Wall",
    "-Wno-unknown-pragmas",
]
_SANITIZE = [
    "-O1",
    "-g1",
    "-fsanitize=address,undefined,float-cast-overflow",
    "-fno-sanitize-recover=all",
]


class EmulatorError(AssertionError):
    """A kernel or its launch did what a GPU would not forgive."""


class Program:
    """One source file, running in a child process."""

    def __init__(self, code, names, sanitize):
        self.names = list(names)
        self.errors = tempfile.TemporaryFile()  # noqa: SIM115
        self.process = subprocess.Popen(
            [_build(code, self.names, sanitize)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self.errors,
            env={"ASAN_OPTIONS": "detect_leaks=0:detect_stack_use_after_return=0"},
        )
        self.signatures = {name: self.process.stdout.readline().decode().split() for name in names}

    def launch(self, name, blocks, threads, seed, arguments):
        """``arguments`` are NumPy arrays for pointers, and NumPy scalars."""
        signature = self.signatures[name]
        if len(arguments) != len(signature):
            raise EmulatorError(f"{name} takes {len(signature)} arguments, not {len(arguments)}")
        for number, (value, declared) in enumerate(zip(arguments, signature, strict=True)):
            given = "*" * isinstance(value, np.ndarray) + value.dtype.str[1:]
            if given != declared.removeprefix("c"):
                raise EmulatorError(f"{name}, argument {number}: {given} given for {declared}")
            if not value.flags.c_contiguous:
                raise EmulatorError(f"{name}, argument {number}: not contiguous")
        send, replies = self.process.stdin, self.process.stdout
        send.write(np.array([self.names.index(name), blocks, threads, seed], np.uint32).tobytes())
        for value in arguments:
            send.write(np.uint64(value.nbytes).tobytes())
            send.write(np.ravel(value).view(np.uint8))
        send.flush()
        for value, declared in zip(arguments, signature, strict=True):
            if declared.startswith("*"):
                replies.readinto(value.reshape(-1).view(np.uint8))
        if replies.read(1) != b"\n":
            status = self.process.wait()
            self.errors.seek(0)
            raise EmulatorError(f"{name} ended with {status}: {self.errors.read().decode()}")

    def close(self):
        self.process.kill()
        self.process.communicate()
        self.errors.close()


def _build(code, names, sanitize):
    kernels = ", ".join(f"emulator::declare({name})" for name in names)
    text = f'#include "server.h"\n{code}\nint main() {{ emulator::serve({{{kernels}}}); }}\n'
    command = [COMPILER, *_FLAGS, *(_SANITIZE if sanitize else ["-O2"]), f"-I{HERE}", "-xc++", "-"]
    headers = [path.read_text() for path in sorted(HERE.glob("*.h"))]
    program = BUILD / hashlib.sha256(repr([text, command, headers]).encode()).hexdigest()[:16]
    if not program.exists():
        BUILD.mkdir(parents=True, exist_ok=True)
        draft = program.with_suffix(f".{os.getpid()}")
        done = subprocess.run([*command, "-o", draft], input=text, capture_output=True, text=True)
        if done.returncode:
            raise EmulatorError(done.stderr)
        draft.replace(program)
    return program
