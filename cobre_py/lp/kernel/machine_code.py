"""Compiles the kernel once per machine, and loads it from the user's cache without importing numba."""

import ctypes
import fcntl
import hashlib
import os
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

ENTRY = "cobre_py_solve_batch"
UNREACHED = [f"cobre_py_unreached_{at}" for at in range(64)]
_loading = threading.Lock()


def entry_point() -> Callable[[int], None]:
    with _loading:
        return _load()[0]


@cache
def _load() -> tuple[Callable[[int], None], Any]:
    """The function, and the engine that owns its memory."""
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    processor = llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    machine = llvm.Target.from_default_triple().create_target_machine(*processor, opt=3, jit=True)
    digest = hashlib.sha256(repr((processor, llvm.llvm_version_info)).encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    code = _cached(f"kernel-{digest.hexdigest()[:24]}.o", lambda: _compile(machine))
    for name in UNREACHED:
        llvm.add_symbol(name, ctypes.cast(ctypes.CDLL(None).abort, ctypes.c_void_p).value)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return ctypes.CFUNCTYPE(None, ctypes.c_void_p)(engine.get_function_address(ENTRY)), engine


def _compile(machine: Any) -> bytes:
    import llvmlite.binding as llvm
    import numba

    from cobre_py.lp.kernel.jit import OPTIONS
    from cobre_py.lp.kernel.simplex import solve_batch

    function = numba.cfunc(numba.types.void(numba.types.voidptr), **OPTIONS)(solve_batch)
    module = llvm.parse_assembly(function.inspect_llvm())
    module.get_function(function.native_name).name = ENTRY
    # The kernel raises nothing, but its wrapper still links to numba's code for reporting an exception.
    linked = [s for s in (*module.functions, *module.global_variables) if s.name.startswith(("numba_", "Py", "_Py"))]
    for symbol, name in zip((symbol for symbol in linked if symbol.is_declaration), UNREACHED, strict=False):
        symbol.name = name
    return bytes(machine.emit_object(module))


def _cached(name: str, make: Callable[[], bytes]) -> bytes:
    """The first process compiles while the others wait on the lock. With no folder to write in, each compiles."""
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    for folder in (user_cache / "cobre-py", Path(tempfile.gettempdir()) / f"cobre-py-{os.getuid()}"):
        with suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if folder.stat().st_uid != os.getuid() or folder.stat().st_mode & 0o022:
                continue  # code that others can write must not be run
            if code := _read(folder / name):
                return code
            with (folder / name).open("ab") as file:
                fcntl.flock(file, fcntl.LOCK_EX)
                if not (code := _read(folder / name)):
                    code = make()
                    with suppress(OSError):
                        (folder / name).write_bytes(hashlib.sha256(code).digest() + code)
                return code
    return make()


def _read(path: Path) -> bytes:
    """The code in a file, or nothing if it is missing or does not match its checksum."""
    data = path.read_bytes() if path.exists() else b""
    return data[32:] if hashlib.sha256(data[32:]).digest() == data[:32] else b""
