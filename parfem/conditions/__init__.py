"""Supports, loads and springs: one file for each kind. A new kind is registered here.

The case file's schema imports this package, so a kind's file must not start MPI.
"""

from parfem.conditions import bearing, contact, convection, moment, pressure, sliding, spring, support, traction

KINDS = (
    support.KIND,
    traction.KIND,
    pressure.KIND,
    convection.KIND,
    spring.KIND,
    sliding.KIND,
    moment.KIND,
    bearing.KIND,
    contact.KIND,
)
