// An eighth of a hollow sphere with radii 1 and 2.
SetFactory("OpenCASCADE");
Sphere(1) = {0, 0, 0, 2, 0, Pi/2, Pi/2};
Sphere(2) = {0, 0, 0, 1, 0, Pi/2, Pi/2};
BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};
e = 1e-3;
Physical Volume("rubber") = {3};
Physical Surface("inner") = Surface In BoundingBox{-e, -e, -e, 1 + e, 1 + e, 1 + e};
