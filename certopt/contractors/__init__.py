"""Contractors: each takes boxes, and returns smaller ones that lose no point of interest.

A `System` says which points are of interest. Most contractors are steps that transform a
`Narrowing` on the graph, so that several can share one tape and its derivatives.
"""
