"""Benchmarks, with a folder and a command for each question.

Run them from the repository's root: ``python -m benchmarks.accuracy``, and likewise ``errors``,
``change``, ``recovery``, ``decisions``, ``risk``, ``portfolios``, ``recipes`` and ``speed``.
``--help`` gives each one's method and options. ``comparison`` checks that two builds give the same
results, bit for bit.
"""
