"""small_gemm by itself, so that tests reach the builds that a fit here would not."""

from mmtr._ext._blas cimport Products, small_gemm, widest_lanes


def processor_lanes():
    """The most lanes that `multiply` may be asked for."""
    return widest_lanes()


def multiply(
    const double[:, :, :] A, const double[:, :, :] B, double[:, :, :] C,
    double alpha, double beta, int lanes,
):
    """C[i] = alpha * A[i] @ B[i] + beta * C[i]. The rows of B and C are contiguous."""
    cdef Py_ssize_t size = sizeof(double)
    cdef Products products = Products(
        m=C.shape[1], n=C.shape[2], k=B.shape[1], count=C.shape[0],
        alpha=alpha, beta=beta, A=&A[0, 0, 0], B=&B[0, 0, 0], C=&C[0, 0, 0],
        a_row=A.strides[1] // size, a_col=A.strides[2] // size,
        ldb=B.strides[1] // size, ldc=C.strides[1] // size,
        a_step=A.strides[0] // size, b_step=B.strides[0] // size,
        c_step=C.strides[0] // size,
    )
    small_gemm(&products, lanes)
