"""All the kernels. As one module they build in half the time that they do apart."""

include "_clusters.pyx"
include "_estep.pyx"
include "_group_lasso.pyx"
include "_lasso.pyx"
include "_multiply.pyx"
include "_project.pyx"
include "_whiten.pyx"
