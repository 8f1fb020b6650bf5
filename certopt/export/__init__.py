"""Tapes and proofs as source text for other tools: C and Coq."""
