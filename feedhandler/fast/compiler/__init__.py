"""Compiles templates to machine code at start-up.

`function` holds what all emitters share, `stopbit` the two loops over stop-bit bytes, `types` one emitter per wire
type, `operators` one per operator, `structure` puts them together, and `machine` runs LLVM.
"""
