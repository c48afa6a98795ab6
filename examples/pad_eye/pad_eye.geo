// Half of a pad eye in millimetres, cut along the middle of its plate, which is 16 thick.
SetFactory("OpenCASCADE");
Box(1) = {-45, 0, 0, 90, 70, 8};
Cylinder(2) = {0, 70, 0, 0, 0, 8, 45};
BooleanUnion(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};
Cylinder(4) = {0, 70, 0, 0, 0, 8, 20};
BooleanDifference{Volume{3}; Delete;}{Volume{4}; Delete;}
