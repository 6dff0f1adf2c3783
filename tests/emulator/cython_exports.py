"""Replaces functions of a Cython module, for callers in Python and in Cython alike.

Cython callers find a function in the module's `__pyx_capi__` when they are imported, as a capsule
named after its C signature. Each gets a C function of that signature, which calls the stand-in.
(A ctypes callback cannot pass an exception on.)
"""

import ctypes
import re
from ctypes import c_char_p, c_void_p, py_object, pythonapi
from types import ModuleType

from .build import shared_library

_capsule_name = ctypes.PYFUNCTYPE(c_void_p, py_object)(("PyCapsule_GetName", pythonapi))
_new_capsule = ctypes.PYFUNCTYPE(py_object, c_void_p, c_void_p, c_char_p)(
    ("PyCapsule_New", pythonapi)
)

# Declared here so that Python's headers need not be installed.
PRELUDE = """
#include <stddef.h>
#include <stdint.h>
struct PyObject;
extern "C" {
PyObject* PyObject_CallMethod(PyObject*, const char*, const char*, ...);
long long PyLong_AsLongLong(PyObject*);
double PyFloat_AsDouble(PyObject*);
PyObject* Py_BuildValue(const char*, ...);
int Py_IsInitialized();
void Py_IncRef(PyObject*);
void Py_DecRef(PyObject*);
}
static PyObject* stand_in;
extern "C" void bind(PyObject* object) { Py_IncRef(stand_in = object); }
"""

# Result type: the function that unboxes it, and the value by which CuPy signals an exception.
RESULTS = {
    "int": ("PyLong_AsLongLong", -1),
    "intptr_t": ("PyLong_AsLongLong", 0),
    "float": ("PyFloat_AsDouble", 0),
}


def replace_exports(module: ModuleType, stand_in: object) -> None:
    """Route each function of `module` to the method of the same name, where there is one."""
    exports = module.__pyx_capi__
    signatures = {name: _capsule_name(exports[name]) for name in dir(stand_in) if name in exports}
    source = PRELUDE + "".join(
        _forwarder(name, ctypes.string_at(signature).decode())
        for name, signature in signatures.items()
    )
    library = ctypes.PyDLL(shared_library(source, lambda: source, ["-nostdlib"]))
    library.bind(py_object(stand_in))
    for name, signature in signatures.items():
        exports[name] = _new_capsule(library[f"forward_{name}"], signature, None)
        setattr(module, name, getattr(stand_in, name))


def _forwarder(name: str, signature: str) -> str:
    result, parameters = re.fullmatch(r"(.*?) ?\((.*)\)", signature).groups()
    # Cython's own parameters come last, and can be left unread.
    types = [kind for kind in parameters.split(", ") if kind != "void" and "__pyx" not in kind]
    declared = ", ".join(f"{kind} a{i}" for i, kind in enumerate(types))
    codes = "".join("O" if "*" in kind else "L" for kind in types)
    passed = "".join(
        f", a{i}" if "*" in kind else f", (long long)a{i}" for i, kind in enumerate(types)
    )
    body = f'PyObject* boxed = PyObject_CallMethod(stand_in, "{name}", "({codes})"{passed});\n'
    if result == "PyObject *":
        # CuPy frees what it holds as Python shuts down, when the stand-in can no longer run.
        body = f'if (!Py_IsInitialized()) return Py_BuildValue("");\n{body}return boxed;'
    else:
        unbox, failure = RESULTS[result]
        body += f"if (!boxed) return {failure};\n"
        body += f"{result} value = {unbox}(boxed);\nPy_DecRef(boxed);\nreturn value;"
    return f'extern "C" {result} forward_{name}({declared}) {{\n{body}\n}}\n'
