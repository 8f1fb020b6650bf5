"""Range forms: transformations of a function's graph into one that encloses its range.

A form takes the node of f and the input nodes that stand for the box, and returns a node. On a
box where its hypotheses are not proved it gives the natural enclosure.
"""
