"""A model of the tactic `interval` of Interval 4.6: whether it will succeed, and how soon.

It follows the library's methods step by step, with a little more rounding error. It only predicts:
Coq decides, and a wrong prediction can only make a script that Coq rejects.
"""
