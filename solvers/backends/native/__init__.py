"""Pointwise JAX functions as plain machine code, for the host.

Importing JAX takes twenty times as long as a solve, and each call into XLA as long as evaluating a
thousand points. So JAX traces and differentiates a function once, LLVM compiles what it traced, and
later processes load that code without JAX. XLA still runs whatever cannot be translated.
"""
