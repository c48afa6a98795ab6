"""Linear and nonlinear solvers on PETSc."""
