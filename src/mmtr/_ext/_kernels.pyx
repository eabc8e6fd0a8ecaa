"""All the kernels. As one module they build in half the time that they do apart."""

include "_estep.pxi"
include "_group_lasso.pxi"
include "_lasso.pxi"
include "_multiply.pxi"
include "_project.pxi"
include "_whiten.pxi"
