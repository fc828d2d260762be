"""A strict stand-in for CuPy. NumPy does the arithmetic, and the kernels run on the host.

It refuses any mixing of host and device arrays, even what CuPy would let pass, counts memory, and records each use.
"""

import operator
import weakref
from functools import partial
from types import SimpleNamespace

import numpy as np

from .host_kernels import UNSET


class Mixing(BaseException):
    """Not an Exception, so that no fallback to the CPU can hide it."""


class OutOfMemoryError(MemoryError):
    pass


class DeviceArray:
    __array_ufunc__ = None  # NumPy's operators then defer to those below, and its ufuncs refuse

    def __init__(self, cupy, values):
        self._cupy, self._values = cupy, values

    def __array__(self, *arguments, **options):
        raise Mixing("a device array was used as a host array")

    def __array_function__(self, function, *arguments):
        raise Mixing(f"numpy.{function.__name__} was given a device array")

    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        attribute = getattr(self._values, name)
        if callable(attribute):
            return partial(self._cupy.compute, f"ndarray.{name}", getattr(np.ndarray, name), self)
        self._cupy.uses.add((f"ndarray.{name}", None, ()))
        return self._cupy.on_device(attribute) if isinstance(attribute, np.ndarray) else attribute

    def __len__(self):
        return len(self._values)

    def __iter__(self):
        return (self[row] for row in range(len(self)))

    def __bool__(self):
        return bool(self._cupy.asnumpy(self))

    def __float__(self):
        return float(self._cupy.asnumpy(self))

    def __int__(self):
        return int(self._cupy.asnumpy(self))


def _add_operator(name, function):
    def method(self, *others):
        return self._cupy.compute(f"ndarray.__{name}__", function, self, *others)

    setattr(DeviceArray, f"__{name}__", method)


for _name in "lt", "le", "eq", "ne", "gt", "ge", "neg", "abs", "invert", "getitem", "setitem":
    _add_operator(_name, getattr(operator, f"__{_name}__"))
for _name in "add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "matmul", "and", "or", "xor":
    _function = getattr(operator, f"__{_name}__")
    _add_operator(_name, _function)
    _add_operator(f"r{_name}", lambda right, left, function=_function: function(left, right))
    _add_operator(f"i{_name}", getattr(operator, f"__i{_name}__"))


class StandIn:
    """The module `cupy`, with one device of `capacity` bytes."""

    def __init__(self, kernels, capacity=2**33, *, watched=False):
        self.kernels, self.capacity, self.watched = kernels, capacity, watched
        self.uses = set()  # (name under cupy, how many arguments by position or None if not called, those by name)
        self.launches, self.uploads, self.downloads = [], [], []  # names, shapes, shapes
        self.used = self.peak = self.limit = self.releases = 0
        self._counted = set()

        def recorded(path, **functions):
            return {name: partial(self._record, path + name, function) for name, function in functions.items()}

        runtime = recorded(
            "cuda.runtime.",
            getDevice=lambda: 0,
            getDeviceProperties=lambda device: {"name": b"Stand-in"},
            memGetInfo=lambda: (self.capacity - self.used, self.capacity),
        )
        pool = recorded(
            "cuda.MemoryPool.",
            free_bytes=lambda: 0,
            used_bytes=lambda: self.used,
            get_limit=lambda: self.limit,
            free_all_blocks=lambda: setattr(self, "releases", self.releases + 1),
        )
        module = recorded("RawModule.", get_function=lambda name: partial(self._launch, name))
        self.cuda = SimpleNamespace(runtime=SimpleNamespace(**runtime))
        vars(self).update(
            recorded(
                "",
                get_default_memory_pool=lambda: SimpleNamespace(**pool),
                RawModule=lambda code: self._check_source(code) or SimpleNamespace(**module),
                asarray=self._upload,
                asnumpy=self._download,
            )
        )

    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        return partial(self.compute, name, getattr(np, name))

    def compute(self, name, function, /, *arguments, **options):
        # A method's own array is not among the arguments that its documented signature is checked against.
        self.uses.add((name, len(arguments) - name.startswith("ndarray."), tuple(options)))
        result = function(*_unwrapped(name, arguments), **{key: _unwrapped(name, options[key]) for key in options})
        if name in ("empty", "empty_like") and result.itemsize == 4:
            result.view(np.uint32)[...] = UNSET
        return self.on_device(result)

    def on_device(self, result):
        """As in CuPy, a sum or a single element is an array too."""
        if isinstance(result, tuple | list):
            return type(result)(map(self.on_device, result))
        if not isinstance(result, np.ndarray | np.generic):
            return result
        result = np.asarray(result)
        owner = result if result.base is None else result.base
        if id(owner) not in self._counted:
            if self.used + owner.nbytes > (self.limit or self.capacity):
                raise OutOfMemoryError(f"Out of memory allocating {owner.nbytes:,} bytes")
            self._counted.add(id(owner))
            self.used += owner.nbytes
            self.peak = max(self.peak, self.used)
            weakref.finalize(owner, self._free, id(owner), owner.nbytes)
        return DeviceArray(self, result)

    def _free(self, owner, size):
        self._counted.remove(owner)
        self.used -= size

    def _record(self, name, function, /, *arguments, **options):
        self.uses.add((name, len(arguments), tuple(options)))
        return function(*arguments, **options)

    def _upload(self, array):
        self.uploads.append(array.shape)
        return self.on_device(np.array(array))

    def _download(self, array):
        values = _unwrapped("asnumpy", array)
        self.downloads.append(values.shape)
        return values.copy()

    def _check_source(self, code):
        assert code == self.kernels.source

    def _launch(self, name, grid, block, arguments):
        self.uses.add(("RawKernel.__call__", 3, ()))
        self.launches.append(name)
        self.kernels.launch(name, *grid, *block, _unwrapped(name, arguments), watched=self.watched)


def _unwrapped(user, value):
    if isinstance(value, DeviceArray):
        return value._values
    if isinstance(value, np.ndarray):
        raise Mixing(f"{user} was given a host array")
    if isinstance(value, list) and not any(isinstance(item, DeviceArray) for item in value):
        raise Mixing(f"{user} was given a list of host values")
    if isinstance(value, tuple | list):
        return (list if isinstance(value, list) else tuple)(_unwrapped(user, item) for item in value)
    return value
