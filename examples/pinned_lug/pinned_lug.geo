// A quarter of a lug, 50 wide and 12 thick, and of its pin, in millimetres. The pin is 0.04 thinner than the bore.
SetFactory("OpenCASCADE");
Box(1) = {-60, 0, 0, 60, 25, 6};
Cylinder(2) = {0, 0, 0, 0, 0, 6, 25, Pi};
BooleanUnion(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};
Cylinder(4) = {0, 0, 0, 0, 0, 6, 12.5};
BooleanDifference(5) = {Volume{3}; Delete;}{Volume{4}; Delete;};
Cylinder(6) = {0, 0, 0, 0, 0, 8, 12.48, Pi};
Physical Volume("lug") = {5};
Physical Volume("pin") = {6};
