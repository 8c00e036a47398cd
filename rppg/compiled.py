"""Compiling numerical loops with Numba, on first use and once per installation.

`@kernel` marks a function that Python calls, and `@subroutine` a function that kernels call.
Numba takes 0.25 s and 100 MB to load, so it is imported only when a kernel first runs.

Machine code is cached in the first writable place among `NUMBA_CACHE_DIR`, the package's
`__pycache__` and the user's cache folder. With none, each process compiles for itself.
"""

import fcntl
import hashlib
import inspect
import pickle
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any, Generic, ParamSpec, TypeVar

_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")
_Function = TypeVar("_Function", bound=Callable[..., Any])

# Division by zero gives infinity or NaN, as in NumPy. Fast maths stays off, so that results do not
# depend on the processor's vector width.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
# A process waits this long for another to compile, and then compiles for itself.
_MAX_WAIT_S, _POLL_S = 120.0, 0.02

_subroutines: set[Callable[..., Any]] = set()
_compiler_lock = threading.Lock()


def subroutine(function: _Function) -> _Function:
    """Let kernels call `function`. Called from Python, it runs uncompiled."""
    _subroutines.add(function)
    return function


class Kernel(Generic[_Parameters, _Result]):
    """A function that is compiled for each combination of argument types, and releases the GIL.

    Arguments are positional, and array indices are not checked. The arrays in a plain tuple are
    compiled as read-only with any strides, so that all views of an image share one compilation.
    """

    def __init__(self, function: Callable[_Parameters, _Result]) -> None:
        self._function = function
        self._dispatcher: Any = None
        self.__doc__ = function.__doc__

    def __call__(self, *arguments: _Parameters.args, **named: _Parameters.kwargs) -> _Result:
        result: _Result
        if self._dispatcher is not None:
            # Numba raises TypeError for argument types that have not been compiled.
            try:
                result = self._dispatcher(*arguments, **named)
            except TypeError:
                pass
            else:
                return result
        with _compiler_lock:
            self._compile(arguments)
        result = self._dispatcher(*arguments, **named)
        return result

    def _compile(self, arguments: tuple[object, ...]) -> None:
        """Load the machine code for these arguments' types from the cache, or make it."""
        import numba

        signature = tuple(_numba_type(argument) for argument in arguments)
        try:
            dispatcher = self._dispatcher or self._new_dispatcher(on_disk=True)
            if not _load_cached(dispatcher, signature):
                # Loads Numba's own functions, for which other processes need not wait.
                dispatcher.targetctx.refresh()
                with _file_lock(dispatcher.stats.cache_path):
                    _add_signature(dispatcher, signature)
        except numba.NumbaError:
            raise
        except Exception:
            # No folder is writable, or the disk is full.
            dispatcher = self._new_dispatcher(on_disk=False)
            _add_signature(dispatcher, signature)
        self._dispatcher = dispatcher

    def _new_dispatcher(self, *, on_disk: bool) -> Any:
        """Numba's callable for this kernel, with nothing compiled yet. `on_disk` caches it."""
        import numba

        # Numba names the cached files after the function, and notices changes only in the
        # function's own file. The digest covers the files of its subroutines too.
        function = _linked(self._function)
        function.__qualname__ += f"_{_source_digest(self._function)}"
        return numba.njit(cache=on_disk, nogil=True, **_OPTIONS)(function)


def kernel(function: Callable[_Parameters, _Result]) -> Kernel[_Parameters, _Result]:
    """Compile `function` when it is first called. See `Kernel`."""
    return Kernel(function)


def _subroutines_of(function: Callable[..., Any]) -> dict[str, Callable[..., Any]]:
    """The subroutines that `function` calls, by their names in its module."""
    used = {name: function.__globals__.get(name) for name in function.__code__.co_names}
    return {
        name: item
        for name, item in used.items()
        if isinstance(item, FunctionType) and item in _subroutines
    }


def _linked(function: Callable[..., Any]) -> FunctionType:
    """A copy of `function` that calls the compiled forms of its subroutines."""
    compiled = {name: _compiled(called) for name, called in _subroutines_of(function).items()}
    return FunctionType(function.__code__, function.__globals__ | compiled)


@cache
def _compiled(called: Callable[..., Any]) -> Any:
    """The one compiled form of a subroutine, which all kernels share."""
    import numba

    # Inlined, since a call copies the shape and strides of every array among its arguments.
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(_linked(called))


def _load_cached(dispatcher: Any, signature: tuple[Any, ...]) -> bool:
    """Give `dispatcher` its cached machine code for these types. Returns False if that fails.

    `dispatcher.compile` would first import Numba's implementations of Python and NumPy, and SciPy's
    linear algebra. They double the time to load, and only compiling needs them. This shorter way
    uses a private method, so after any error the caller goes through `dispatcher.compile`.
    """
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.runtime import rtsys

    with suppress(Exception), global_compiler_lock:
        rtsys.initialize(dispatcher.targetctx)
        if cached := dispatcher._cache._load_overload(signature, dispatcher.targetctx):
            dispatcher.add_overload(cached)
            dispatcher.disable_compile()
            return True
    return False


def _add_signature(dispatcher: Any, signature: tuple[Any, ...]) -> None:
    """Make `dispatcher` accept arguments of these types, from its cache if possible."""
    dispatcher.disable_compile(False)
    try:
        dispatcher.compile(signature)
    except (EOFError, pickle.UnpicklingError):
        # A cached file is damaged. Recompiling empties the function's cache.
        dispatcher.recompile()
        dispatcher.compile(signature)
    finally:
        # Otherwise Numba would compile again for each array layout, outside the file lock.
        dispatcher.disable_compile(bool(dispatcher.signatures))


def _numba_type(value: object) -> Any:
    """The type for which a kernel's argument is compiled."""
    import numba

    if not isinstance(value, tuple):
        return numba.typeof(value)
    members = [_numba_type(member) for member in value]
    if type(value) is tuple:
        members = [
            member.copy(layout="A", readonly=True)
            if isinstance(member, numba.types.Array)
            else member
            for member in members
        ]
    return numba.types.BaseTuple.from_types(members, type(value))


def _source_digest(function: Callable[..., Any]) -> str:
    """A hash of the source of this module, and of all that define `function` or its subroutines."""
    modules, waiting = {__name__}, [function]
    while waiting:
        caller = waiting.pop()
        modules.add(caller.__module__)
        waiting += _subroutines_of(caller).values()
    source = "".join(inspect.getsource(sys.modules[name]) for name in sorted(modules))
    return hashlib.sha256(source.encode()).hexdigest()[:12]


@contextmanager
def _file_lock(folder: str | None) -> Iterator[None]:
    """Exclude other processes that use the cache in `folder`, where its file system has locks."""
    with ExitStack() as stack:
        if folder is not None:
            with suppress(OSError):
                file = stack.enter_context(Path(folder, "kernels.lock").open("a"))
                give_up_s = time.monotonic() + _MAX_WAIT_S
                while time.monotonic() < give_up_s:
                    with suppress(BlockingIOError):
                        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                        break
                    time.sleep(_POLL_S)
        yield
