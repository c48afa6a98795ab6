"""Small-sliding contact with Coulomb friction, by an augmented Lagrangian; and bolts."""
