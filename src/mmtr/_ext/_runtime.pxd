"""What kernels need from the interpreter: scratch memory, errors and Ctrl-C."""

from cpython.bytearray cimport PyByteArray_AS_STRING, PyByteArray_FromStringAndSize
from cpython.exc cimport PyErr_CheckSignals


cdef inline double* scratch(list owner, Py_ssize_t size) except NULL:
    """Uninitialised room for `size` doubles, which lives as long as `owner`."""
    buffer = PyByteArray_FromStringAndSize(NULL, max(size, 1) * sizeof(double))
    owner.append(buffer)
    return <double*> PyByteArray_AS_STRING(buffer)


cdef inline int fail(const char* message) except -1 with gil:
    """Raise LinAlgError."""
    from numpy.linalg import LinAlgError
    raise LinAlgError(message.decode())


cdef inline int poll(double* flops, double more) except -1 nogil:
    """Count work done, and let Ctrl-C through every few hundredths of a second."""
    flops[0] += more
    if flops[0] > 1e8:
        flops[0] = 0
        with gil:
            PyErr_CheckSignals()
    return 0
