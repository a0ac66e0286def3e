"""Greedy passes over a CSR graph that are too slow in Python for a whole country."""

import numpy as np


def colour(const int[::1] starts, const int[::1] neighbours, const int[::1] order):
    """Give each vertex, in `order`, the lowest colour that none of its neighbours has."""
    cdef int[::1] colours = np.full(len(order), -1, dtype=np.intc)
    cdef int[::1] barred_for = np.full(len(order) + 1, -1, dtype=np.intc)
    cdef int i, vertex, edge, choice
    for i in range(order.shape[0]):
        vertex = order[i]
        for edge in range(starts[vertex], starts[vertex + 1]):
            if colours[neighbours[edge]] >= 0:
                barred_for[colours[neighbours[edge]]] = vertex
        choice = 0
        while barred_for[choice] == vertex:
            choice += 1
        colours[vertex] = choice
    return np.asarray(colours)


def aggregate(const int[::1] starts, const int[::1] neighbours):
    """Label connected blocks: each a vertex with its free neighbours, plus any left alone."""
    cdef int[::1] labels = np.full(len(starts) - 1, -1, dtype=np.intc)
    cdef int vertex, edge, size, count = 0
    for vertex in range(labels.shape[0]):
        if labels[vertex] >= 0:
            continue
        size = 1
        for edge in range(starts[vertex], starts[vertex + 1]):
            if labels[neighbours[edge]] < 0:
                labels[neighbours[edge]] = count
                size += 1
        if size == 1 and starts[vertex + 1] > starts[vertex]:
            labels[vertex] = labels[neighbours[starts[vertex]]]
        else:
            labels[vertex] = count
            count += 1
    return np.asarray(labels)
