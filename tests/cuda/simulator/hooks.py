"""Puts Python functions in the place of CuPy's wrappers of CUDA.

CuPy's compiled modules call each other through C pointers, which each takes from the other's table
of capsules as it is imported. So the tables must be changed before `cupy` itself is imported.
"""

import ctypes
import re

from tests.cuda.simulator import build

_PRELUDE = """
#include <stddef.h>
#include <stdint.h>
typedef struct Object PyObject;
PyObject* PyObject_CallMethod(PyObject*, const char*, const char*, ...);
long long PyLong_AsLongLong(PyObject*);
void Py_DecRef(PyObject*);
void Py_IncRef(PyObject*);

static PyObject* answerer;
void answer_with(PyObject* object) {
    Py_IncRef(object);
    answerer = object;
}

static long long integer(PyObject* object, long long on_error) {
    if (!object) return on_error;
    const long long value = PyLong_AsLongLong(object);
    Py_DecRef(object);
    return value;
}
"""


def replace(module, answerer):
    """Each of the module's functions for which `answerer` has a method becomes that method."""
    capsules = {
        name: capsule for name, capsule in module.__pyx_capi__.items() if hasattr(answerer, name)
    }
    source = _PRELUDE + "".join(_stub(name, _signature(c)) for name, c in capsules.items())
    stubs = ctypes.PyDLL(build.library(build.object_file(source, "c", "-O1")))
    stubs.answer_with(ctypes.py_object(answerer))
    for name, capsule in capsules.items():
        ctypes.pythonapi.PyCapsule_SetPointer(ctypes.py_object(capsule), stubs[f"stub_{name}"])
        setattr(module, name, getattr(answerer, name))


def _signature(capsule):
    name_of = ctypes.pythonapi["PyCapsule_GetName"]
    name_of.restype = ctypes.c_char_p
    return name_of(ctypes.py_object(capsule)).decode()


def _stub(name, signature):
    returned, listed = re.fullmatch(r"(.*?) ?\((.*)\)", signature).groups()
    # Cython's own parameters come last.
    kinds = [kind for kind in listed.split(", ") if kind != "void" and "__pyx" not in kind]
    parameters = ", ".join(f"{kind} a{number}" for number, kind in enumerate(kinds))
    codes = "".join("O" if "*" in kind else "L" for kind in kinds)
    values = "".join(
        f", a{number}" if "*" in kind else f", (long long)a{number}"
        for number, kind in enumerate(kinds)
    )
    call = f'PyObject_CallMethod(answerer, "{name}", "({codes})"{values})'
    if "*" in returned:
        return f"PyObject* stub_{name}({parameters}) {{ return {call}; }}\n"
    on_error = 0 if returned == "intptr_t" else -1
    return f"{returned} stub_{name}({parameters}) {{ return integer({call}, {on_error}); }}\n"
