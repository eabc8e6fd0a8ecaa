"""Scores of the entries of many maps, from the clusters that they form in a graph.

The neighbours of entry i are indices[indptr[i]:indptr[i + 1]], and each is in the
other's list. A cluster is connected, and all its entries have one sign.
"""

import numpy as np

from libc.math cimport fabs, sqrt

from mmtr._ext._runtime cimport poll


cdef Py_ssize_t flood(
    const double* values, const Py_ssize_t* indptr, const Py_ssize_t* indices,
    double threshold, Py_ssize_t start, Py_ssize_t* members, double* marks,
) noexcept nogil:
    """List the cluster of `start` in `members`, mark it with 1, and count it."""
    cdef Py_ssize_t done = 0, count = 1, edge, other
    cdef double sign = 1 if values[start] > 0 else -1
    members[0] = start
    marks[start] = 1
    while done < count:
        for edge in range(indptr[members[done]], indptr[members[done] + 1]):
            other = indices[edge]
            if sign * values[other] > threshold and marks[other] == 0:
                marks[other] = 1
                members[count] = other
                count += 1
        done += 1
    return count


def cluster_mass(
    const double[:, ::1] maps, const Py_ssize_t[::1] indptr,
    const Py_ssize_t[::1] indices, double threshold,
):
    """For each entry of maps (f, k), the sum of the sizes of its cluster's values.

    Clusters are made of the entries whose size is over the threshold. Others get 0.
    """
    cdef Py_ssize_t k = maps.shape[1], row, i, j, count
    cdef double mass, flops = 0
    cdef const Py_ssize_t* edges = &indices[0] if indices.shape[0] else NULL
    cdef Py_ssize_t[::1] members = np.empty(k, dtype=np.intp)
    result = np.zeros((maps.shape[0], k))
    cdef double[:, ::1] masses = result
    with nogil:
        for row in range(maps.shape[0]):
            for i in range(k):
                if fabs(maps[row, i]) <= threshold or masses[row, i] != 0:
                    continue
                count = flood(
                    &maps[row, 0], &indptr[0], edges, threshold, i, &members[0],
                    &masses[row, 0],
                )
                mass = 0
                for j in range(count):
                    mass += fabs(maps[row, members[j]])
                for j in range(count):
                    masses[row, members[j]] = mass
            poll(&flops, 10.0 * k)
    return result


cdef inline Py_ssize_t lowest(Py_ssize_t* links, Py_ssize_t i) noexcept nogil:
    """The entry that last joined the cluster of i. The path to it is halved."""
    while links[i] != i:
        links[i] = links[links[i]]
        i = links[i]
    return i


cdef void grow_tree(
    Py_ssize_t k, const Py_ssize_t* ascending, const Py_ssize_t* indptr,
    const Py_ssize_t* indices, Py_ssize_t* links, Py_ssize_t* parents, double* extents,
) noexcept nogil:
    """Lower a threshold through k entries of one sign, which are listed by size.

    An entry's extent is that of its cluster when it appears, and its parent is the next
    to join that cluster, or -1. `links` is -1 for all, before and after.
    """
    cdef Py_ssize_t place, i, edge, other
    for place in range(k - 1, -1, -1):
        i = ascending[place]
        links[i] = i
        parents[i] = -1
        extents[i] = 1
        for edge in range(indptr[i], indptr[i + 1]):
            if links[indices[edge]] < 0:
                continue
            other = lowest(links, indices[edge])
            if other != i:
                links[other] = i
                parents[other] = i
                extents[i] += extents[other]
    for place in range(k):
        links[ascending[place]] = -1


cdef void integrate(
    Py_ssize_t k, const double* values, const Py_ssize_t* ascending,
    const Py_ssize_t* parents, double* scores,
) noexcept nogil:
    """Turn extents into scores. An extent holds down to the height of the parent."""
    cdef Py_ssize_t place, i, parent
    cdef double cube
    for place in range(k):
        i = ascending[place]
        parent = parents[i]
        cube = values[i] * values[i] * values[i]
        if parent >= 0:
            cube -= values[parent] * values[parent] * values[parent]
        scores[i] = sqrt(scores[i]) * fabs(cube) / 3
        if parent >= 0:
            scores[i] += scores[parent]


cdef void reverse(Py_ssize_t k, Py_ssize_t* items) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(k // 2):
        items[i], items[k - 1 - i] = items[k - 1 - i], items[i]


def tfce(
    const double[:, ::1] maps, const Py_ssize_t[::1] indptr,
    const Py_ssize_t[::1] indices,
):
    """Threshold-free cluster enhancement (Smith and Nichols 2009) of maps (f, k).

    An entry's score is the integral of sqrt(extent) h², from h = 0 to the size of its
    value, where the extent is that of its cluster at the threshold h. It is exact.
    """
    cdef Py_ssize_t k = maps.shape[1], row, negatives, count, side
    cdef double flops = 0
    cdef const Py_ssize_t* edges = &indices[0] if indices.shape[0] else NULL
    cdef Py_ssize_t* ascending
    cdef Py_ssize_t[:, ::1] order = np.argsort(maps, axis=1)
    cdef Py_ssize_t[::1] links = np.full(k, -1, dtype=np.intp)
    cdef Py_ssize_t[::1] parents = np.empty(k, dtype=np.intp)
    result = np.empty((maps.shape[0], k))
    cdef double[:, ::1] scores = result
    with nogil:
        for row in range(maps.shape[0]):
            ascending = &order[row, 0]
            negatives = 0
            while negatives < k and maps[row, ascending[negatives]] < 0:
                negatives += 1
            # The negative values are to ascend in size, as the others do.
            reverse(negatives, ascending)
            for side in range(2):
                count = k - negatives if side else negatives
                grow_tree(
                    count, ascending, &indptr[0], edges, &links[0], &parents[0],
                    &scores[row, 0],
                )
                integrate(count, &maps[row, 0], ascending, &parents[0], &scores[row, 0])
                ascending += count
            poll(&flops, 100.0 * k)
    return result
