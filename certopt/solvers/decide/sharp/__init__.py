"""Proofs of claims that hold with nothing to spare, where no subdivision alone can succeed.

These files only propose steps. The checker's rules take them, so that each step is written once
and the proof is its own certificate.
"""
