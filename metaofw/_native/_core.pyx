# cython: language_level=3, auto_pickle=False
"""Bindings of the C core. They are one module because its kernels and threads are global."""

cimport cython
cimport numpy as cnp
from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer
from libc.math cimport INFINITY, isfinite
from libc.stdint cimport int32_t
from libc.string cimport memset, strcmp

from metaofw._native cimport c

import numpy as np

from metaofw._support import checks, ram

cnp.import_array()

include "runtime.pxi"
include "sets.pxi"
include "learners.pxi"
include "control.pxi"
include "bank.pxi"
