"""One module for each library in the race. Each is imported only in that library's environment.

A peer's module has `solve(fit, tol, **options)`, which returns a `Model` for each l1. It may have
`arrange(fit)`, which gives X in the library's own format, and `compile_for(fit, **options)`, which
runs its compiler and starts no threads. Neither of those is timed.
"""
