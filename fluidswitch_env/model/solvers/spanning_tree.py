"""The spanning tree that the network simplex method keeps, and the changes that it makes to it.

Nodes 0 to n − 1 are the inputs, the next n the outputs, and 2n the root. Each port has an edge to
its parent, and a column of the table below. Every number is whole, so nothing is ever rounded.
"""

import numpy as np
from numpy.typing import NDArray

from ..compiled import kernel

Table = NDArray[np.int64]
# The rows. UP and DOWN are how much more can flow along the edge, to the parent and from it. A
# node's children are a list that starts at CHILD, linked by NEXT and PREVIOUS.
PARENT, UP, DOWN, DEPTH, DUAL, CHILD, NEXT, PREVIOUS, VISITED, MARK = range(10)
ROWS = 10
NONE = -1  # a spare last column takes what is written for this node


@kernel
def link(tree: Table, node: int, parent: int, up: int, down: int) -> None:
    """Make a node the first child of a parent, by an edge with this much room each way."""
    tree[UP, node], tree[DOWN, node] = up, down
    first = tree[CHILD, parent]
    tree[PARENT, node], tree[NEXT, node], tree[PREVIOUS, node] = parent, first, NONE
    tree[PREVIOUS, first] = tree[CHILD, parent] = node


@kernel
def list_subtree(tree: Table, top: int) -> int:
    """List a node and all below it in the row VISITED, parents first, and return their number."""
    tree[VISITED, 0], done, count = top, 0, 1
    while done < count:
        child = tree[CHILD, tree[VISITED, done]]
        while child != NONE:
            tree[VISITED, count], child = child, tree[NEXT, child]
            count += 1
        done += 1
    return count


@kernel
def send(tree: Table, start: int, end: int, amount: int) -> None:
    """Send flow along the tree's one path between two nodes."""
    while start != end:
        if tree[DEPTH, start] >= tree[DEPTH, end]:
            tree[UP, start] -= amount
            tree[DOWN, start] += amount
            start = tree[PARENT, start]
        else:
            tree[UP, end] += amount
            tree[DOWN, end] -= amount
            end = tree[PARENT, end]


@kernel
def rehang(tree: Table, cut: int, top: int, parent: int, up: int, down: int, shift: int) -> None:
    """Cut off the subtree of `cut`, and hang it by its node `top` from a new edge to `parent`.

    The edges from `top` to `cut` turn round, and every dual in the subtree moves by `shift`.
    """
    node = top
    while parent != cut:
        above, before, after = tree[PARENT, node], tree[PREVIOUS, node], tree[NEXT, node]
        tree[PREVIOUS, after] = before
        if before == NONE:
            tree[CHILD, above] = after
        else:
            tree[NEXT, before] = after
        turned = tree[DOWN, node], tree[UP, node]
        link(tree, node, parent, up, down)
        node, parent, (up, down) = above, node, turned
    for k in range(list_subtree(tree, top)):
        node = tree[VISITED, k]
        tree[DUAL, node] += shift
        tree[DEPTH, node] = tree[DEPTH, tree[PARENT, node]] + 1
